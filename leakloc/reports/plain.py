"""Tables as plain text, for the terminal."""

import pandas as pd

from leakloc.reports.sheets import decimals_for

_MOST_ROWS = 30


def plain_table(table: pd.DataFrame) -> str:
    """Text to the left and numbers to the right. Empty columns are left out, and a long table is cut short."""
    columns = []
    for title, cells in table.head(_MOST_ROWS).items():
        texts = [str(title), *_texts(cells)]
        if any(texts[1:]):
            align = str.rjust if cells.dtype.kind in "iuf" else str.ljust
            columns.append([align(text, max(map(len, texts))) for text in texts])
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(table) > _MOST_ROWS:
        lines.append(f"  and {len(table) - _MOST_ROWS} more")
    return "\n".join(lines)


def _texts(cells: pd.Series) -> list[str]:
    if cells.dtype.kind == "b":
        return ["yes" if cell else "no" for cell in cells]
    pattern = f"z,.{decimals_for(cells)}f" if cells.dtype.kind == "f" else "%Y-%m-%d %H:%M" * (cells.dtype.kind == "M")
    return ["" if pd.isna(cell) else format(cell, pattern) for cell in cells]
