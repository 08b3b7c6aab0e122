"""EPANET 1 syntax, which EPANET 2.2 still reads and 2.3 does not, rewritten so that both read the same model."""

from leakloc.hydraulics.inptext import InpText, Line


def modernise(text: InpText) -> list[int]:
    """Returns the numbers of the lines rewritten."""
    pumps = [row for row in text.rows("PUMPS") if _rewrite_pump(text, row)]
    multipliers = [row for block in text.blocks("DEMANDS") for row in block if _move_multiplier(text, row)]
    return [row.number for row in pumps + multipliers]


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _rewrite_pump(text: InpText, row: Line) -> bool:
    """Bare numbers are a power; a head and a flow; or a shut-off head and two such pairs."""
    values = row.words[3:]
    if not all(map(_is_number, values)) or len(values) in (0, 3, 4):
        return False
    if len(values) == 1:
        row.insert(3, "POWER")
        return True
    points = [values[1::-1]] if len(values) == 2 else [["0", values[0]], values[2:0:-1], values[4:2:-1]]
    curve = next(f"pump_{count}" for count in range(1, 2**31) if not text.find("CURVES", f"pump_{count}"))
    for point in points:
        text.add("CURVES", [curve, *point])
    row.put(3, "HEAD")
    row.put(4, curve)
    row.cut(5)
    return True


def _move_multiplier(text: InpText, row: Line) -> bool:
    if "MULT" not in row.text.upper() or not row.starts("MULT") or len(words := row.words) < 2:
        return False
    if not _is_number(words[1]) or text.find("JUNCTIONS", words[0]):
        return False
    if not any(option.starts("DEMAND", "MULT") and option.number > row.number for option in text.rows("OPTIONS")):
        text.add("OPTIONS", ["Demand", "Multiplier", words[1]])
    row.text = ";" + row.text
    return True
