"""How often a step test's 95 % intervals hold the true losses: python -m benchmarks.step_test"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from leakloc.monitoring.step_test import Closure, measure_drops
from leakloc.notes import Notes


def coverage(nights, step_min, wander_m3h):
    """The share of the intervals that hold the truth, and the root mean square of the errors over the margins."""
    times = pd.date_range("2024-03-12", periods=180 // step_min, freq=f"{step_min}min")
    hours = np.arange(len(times)) * step_min / 60
    shut_h = 1.2 + np.arange(5) / 3
    closures = [Closure(str(hour), times[0] + pd.Timedelta(hours=hour)) for hour in shut_h]
    ratios = []
    for seed in range(nights):
        rng = np.random.default_rng(seed)
        losses = rng.exponential(2, len(shut_h))
        keep = np.exp(-step_min / rng.uniform(3, 40))
        wander = wander_m3h * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(len(times)))
        use = 20 + rng.uniform(0, 6) * np.exp(-hours / 1.5) + wander + rng.normal(0, 0.3, len(times))
        drops = measure_drops(pd.Series(use + (hours[:, None] < shut_h) @ losses, times), closures, 120, Notes())
        ratios.append((drops.flow[:-1] - losses) / drops.margin[:-1])
    return float(np.mean(np.abs(ratios) <= 1)), float(np.sqrt(np.mean(np.square(ratios))))


if __name__ == "__main__":
    for step_min in (1, 5):
        for wander_m3h in (0, 0.3, 1):
            held, _ = coverage(60, step_min, wander_m3h)
            print(f"readings every {step_min} min, use wandering by {wander_m3h} m3/h: {held:.0%}")
