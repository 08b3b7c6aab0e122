import pandas as pd
import pytest

from leakloc.measurements.pipes import burst_weights, street_names
from leakloc.notes import Notes
from tests.reports.grid import grid_network


def test_a_street_comes_from_the_table_then_the_comment_then_the_tag(tmp_path):
    network, notes = grid_network(2, extra="[TAGS]\nLINK MAIN Feeder\nLINK N0_0 PVC"), Notes()
    (tmp_path / "rues.csv").write_bytes(
        "Tronçon;Nom de rue\ne0_0;Rue de l'Église\nE0_1;\nX9;Ailleurs\n".encode("cp1252")
    )
    names = dict(zip(network.link_ids, street_names(network, tmp_path / "rues.csv", notes), strict=True))
    assert [names[pipe] for pipe in ("E0_0", "E0_1", "N0_0", "MAIN")] == [
        "Rue de l'Église",
        "Rue 1",
        "Avenue 0",
        "Feeder",
    ]
    assert notes.warnings[0].endswith("skipped: X9.")


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        # Five pipes of one length and five bursts: one burst is expected of each, and the weight is (1 + n) / 2.
        ({"pipe": ["MAIN", "E0_0"], "bursts": [4, 1]}, [2.5, 1, 0.5]),
        ({"pipe": ["MAIN", "MAIN", "E0_0", "MAIN", "MAIN"], "year": [2019, 2020, 2020, 2021, 2024]}, [2.5, 1, 0.5]),
        ({"pipe": ["MAIN", "E0_0"], "weight": [3, 0]}, [3, 0, 1]),
    ],
)
def test_burst_weights(table, expected):
    assert burst_weights(grid_network(2), pd.DataFrame(table), Notes())[:3] == pytest.approx(expected)
