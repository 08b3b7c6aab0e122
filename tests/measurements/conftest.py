import pytest

from leakloc.hydraulics.model import model_from_bytes

# The link `R` shares its ID with the reservoir, and the junctions are not in numerical order.
MODEL = """
[JUNCTIONS]
40 10 5 day
007 12 5 day
12 14 5 day
Nœud-A 8 0
low 0 3 day
lift 20 0
[RESERVOIRS]
R 70
[TANKS]
T1 80 2 0.5 4 10 0
[PIPES]
R R 40 500 200 120
P2 40 007 500 150 120
P3 007 12 500 150 120
P4 Nœud-A low 300 100 120
P5 lift T1 100 100 120
[PUMPS]
PU 12 lift HEAD curve
[VALVES]
V 007 Nœud-A 100 PRV 25
[CURVES]
curve 2 25
[PATTERNS]
day {pattern}
[TIMES]
Duration 24:00
Start ClockTime {start}
[OPTIONS]
Units {units}
[END]
"""


@pytest.fixture(scope="session")
def make_model():
    def make(units="LPS", start="0:00", days=1):
        lines = ["0.5 0.4 0.4 0.4 0.5 0.8 1.2 1.5 1.4 1.2 1.1 1.1", "1.2 1.2 1.1 1.0 1.0 1.1 1.3 1.4 1.2 1.0 0.8 0.6"]
        text = MODEL.format(pattern="\nday ".join(lines * days), start=start, units=units)
        return model_from_bytes(text.encode())

    return make


@pytest.fixture(scope="session")
def network(make_model):
    return make_model().network
