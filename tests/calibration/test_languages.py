import pandas as pd
import pytest

import leakloc
from leakloc.messages import speaking
from tests.calibration.town import readings, town, twin


@pytest.fixture(scope="module")
def results():
    model = town()
    pressures, flows = readings(twin(model, roughness={100: 0.8}, throttles={"A1e": 400}))
    found = {}
    for lang in ("en", "fr"):
        with speaking(lang):
            found[lang] = leakloc.calibrate(model, pressures, flows)
    return found


def test_the_language_changes_neither_the_model_nor_the_tables(results):
    assert results["fr"].model.data == results["en"].model.data
    for name in ("changes", "suspects", "patterns", "pipes", "junctions", "criteria"):
        pd.testing.assert_frame_equal(getattr(results["fr"], name), getattr(results["en"], name))


def test_a_calibration_made_in_english_is_reported_in_french(results, tmp_path):
    results["en"].save(tmp_path, lang="fr")
    sheets = pd.read_excel(next(tmp_path.glob("*.xlsx")), sheet_name=None, engine="openpyxl")
    assert sheets["modifications"].iloc[0, :2].tolist() == ["demande moyenne", "day, secteur 1"]
    assert sheets["secteurs"]["qualité du calage"].tolist() == ["satisfaisant"] * 2
    assert set(sheets["nœuds"]["secteur"]) == {"secteur 1", "secteur 2", "autres"}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "un instant de mesure sur quatre" in page
    assert not any(english in page for english in ("zone 1", "not determined", "Held back", "pressures within"))
