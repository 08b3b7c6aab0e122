"""Calibrate the example district on a week of readings, then find the leak of a later day."""

from pathlib import Path

import leakloc

HERE = Path(__file__).resolve().parent
MODEL = HERE.parents[1] / "data" / "example" / "model.inp"

calibration = leakloc.calibrate(MODEL, HERE / "week", settings=HERE / "settings.toml")
calibration.save("leakloc-calibration")
print(*calibration.warnings, calibration.summary(), sep="\n")

search = leakloc.locate(MODEL, HERE / "later", calibration="leakloc-calibration")
print("", search.summary(), sep="\n")
