"""Fitting patterns, demands, roughness, valves and logger offsets."""
