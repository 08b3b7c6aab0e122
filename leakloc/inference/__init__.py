"""Imposing measurements, residuals, the error model and the stored calibration."""
