"""A small looped district whose pipes are as long as they are drawn."""

from leakloc.hydraulics.model import model_from_bytes

SPACING_M = 100


def grid_text(side=6, *, place=lambda x, y: (x, y), rename=str, extra=""):
    """A reservoir feeds one corner. Junction `J2_3` is at (200, 300); `E2_3` runs east from it and `N2_3` north."""
    cells = [(column, row) for column in range(side) for row in range(side)]
    junctions = [f"{rename(f'J{column}_{row}')} {10 + row} {14.4 / side**2} day" for column, row in cells]
    pipes = [f"MAIN R {rename('J0_0')} {SPACING_M} 200 120"]
    for column, row in cells:
        for letter, (east, north) in {"E": (column + 1, row), "N": (column, row + 1)}.items():
            if max(east, north) < side:
                ends = f"{rename(f'J{column}_{row}')} {rename(f'J{east}_{north}')}"
                street = f"Rue {row}" if letter == "E" else f"Avenue {column}"
                pipes.append(f"{rename(f'{letter}{column}_{row}')} {ends} {SPACING_M} 80 120 ;{street}")
    points = {"R": (-1, 0)} | {rename(f"J{column}_{row}"): (column, row) for column, row in cells}
    placed = {name: place(x * SPACING_M, y * SPACING_M) for name, (x, y) in points.items()}
    sections = {
        "JUNCTIONS": junctions,
        "RESERVOIRS": ["R 70"],
        "PIPES": pipes,
        "PATTERNS": ["day 0.3 0.3 0.9 1.5 1.2 1.1 1.5 0.8"],
        "TIMES": ["Duration 24:00", "Pattern Timestep 3:00"],
        "OPTIONS": ["Units LPS", "Accuracy 0.00001"],
        "COORDINATES": [f"{name} {point[0]} {point[1]}" for name, point in placed.items() if point],
    }
    return "".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items()) + f"{extra}\n[END]\n"


def grid_network(side=6, **options):
    return model_from_bytes(grid_text(side, **options).encode()).network
