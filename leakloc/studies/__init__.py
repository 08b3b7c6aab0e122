"""Simulated leaks, batch scenarios and logger placement."""
