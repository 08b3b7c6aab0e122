"""Calibrate the Chéraga excerpt on three days of simulated readings, and judge it on a fourth."""

from pathlib import Path

import leakloc

HERE = Path(__file__).resolve().parent
MODEL = HERE.parents[1] / "data" / "Cheraga_french.inp"

calibration = leakloc.calibrate(MODEL, HERE / "readings", settings=HERE / "settings.toml")
calibration.save("leakloc-calibration")
print(*calibration.warnings, calibration.summary(), sep="\n")
