"""Simulated meter readings of a district, with known leaks, to score alarms on.

Every seed draws another town: its daily and weekly habits, its season, its weather and how noisy it is.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

FIRST_DAY = pd.Timestamp("2023-01-02")
TROUBLES = ("repairs", "drop-outs", "clock changes", "holidays", "draws")


@dataclass(frozen=True)
class Leak:
    start_day: float
    share: float  # of the district's mean consumption
    end_day: float = np.inf
    growth_days: float = 0.0

    @property
    def start(self) -> pd.Timestamp:
        return FIRST_DAY + pd.Timedelta(days=self.start_day)

    def share_at(self, day):
        opened = np.clip((day - self.start_day) / max(self.growth_days, 1e-9), 0, 1)
        return self.share * opened * (day < self.end_day)


def district(seed, *, mean_m3h=200.0, days=365, leaks=(), troubles=(), step_min=15, weather=None):
    """Readings in m3/h of the inflows `north` and `south` and of the outflow `pump`.

    `weather` is the standard deviation of daily consumption, as a share; by default each town draws its own.
    """
    rng = np.random.default_rng(seed)
    day = np.arange(days * 1440 // step_min) * step_min / 1440
    weather = rng.choice([0.005, 0.02, 0.04]) if weather is None else weather
    use = _consumption(rng, day, troubles, weather)
    # Chance use averages out over more customers and over longer steps; meters have their own noise.
    chance = rng.uniform(0.015, 0.04) * np.sqrt(200 / mean_m3h * 15 / step_min * use)
    use += chance * rng.standard_normal(len(day)) + use * _wander(rng, day, 0.1, rng.uniform(0.003, 0.02))
    lost = rng.uniform(0.02, 0.4) + sum(leak.share_at(day) for leak in leaks)
    if "repairs" in troubles:
        lost = lost + sum(rng.uniform(0.03, 0.15) * (day < when) for when in rng.uniform(10, days, 3))
    if "draws" in troubles:
        for when in rng.uniform(0, days, days // 20):
            use += rng.uniform(0.1, 0.5) * ((day >= when) & (day < when + rng.uniform(0.5, 4) / 24))
    net = mean_m3h * (use.clip(min=0) + lost * (1 - rng.uniform(0, 0.12) * (use - 1)))
    pump = 0.25 * mean_m3h * (np.sin(2 * np.pi * day / rng.uniform(0.6, 1.3)) > 0)
    north = rng.uniform(0.3, 0.7)
    table = pd.DataFrame({"north": north * (net + pump), "south": (1 - north) * (net + pump), "pump": pump})
    table *= 1 + 0.005 * rng.standard_normal(table.shape)
    if "drop-outs" in troubles:
        _drop_out(rng, table, day)
    return table.set_axis(FIRST_DAY + pd.to_timedelta(np.arange(len(day)) * step_min, "min")).rename_axis("time")


def _wander(rng, day, memory_days, size):
    keep = np.exp(-(day[1] - day[0]) / memory_days)
    return size * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(len(day)))


def _consumption(rng, day, troubles, weather):
    if "clock changes" in troubles:  # the logger keeps winter time and the customers do not
        day = day + ((day % 365 > 83.1) & (day % 365 < 300.1)) / 24
    date, hour = day.astype(int), day % 1 * 24
    off = np.isin(date % 7, (5, 6) if rng.random() < 0.7 else (4, 5))
    if "holidays" in troubles:
        off |= np.isin(date, rng.integers(0, 365, 9))

    def peak(at_h, width_h):
        return np.exp((np.cos((hour - at_h) * np.pi / 12) - 1) * (12 / np.pi / width_h) ** 2)

    morning = peak(rng.uniform(7, 8.5) + rng.uniform(0.5, 2) * off, rng.uniform(1.2, 2))
    evening = peak(rng.uniform(18.5, 20.5), 2)
    use = rng.uniform(0.1, 0.45) + morning + 0.7 * peak(13, 3) * (1 + rng.uniform(-0.3, 0.3) * off) + 0.8 * evening
    season = 1 + rng.uniform(0.05, 0.25) * np.cos(2 * np.pi * (day - rng.uniform(170, 230)) / 365)
    busy = 1 + weather / 2 * rng.standard_t(6, date[-1] + 1)[date]
    gardens = evening * _wander(rng, day, 3, 3 * weather).clip(min=0)
    return (use / use.mean() + gardens) * season * busy * (1 + _wander(rng, day, 3, weather))


def _drop_out(rng, table, day):
    """Meters go blank, read zero or freeze, for an hour to a week."""
    for when in rng.uniform(10, day[-1], max(int(day[-1]) // 30, 3)):
        rows = np.flatnonzero((day >= when) & (day < when + np.exp(rng.uniform(0, np.log(168))) / 24))
        column = rng.integers(3)
        table.iloc[rows, column] = rng.choice([np.nan, 0.0, table.iloc[rows[0], column]])


def plain_district(seed, *, mean_m3h=200.0, days=70, leaks=(), noise=0.03, step_min=15):
    """One column, `inflow`: a table of hourly factors by a weekly and a yearly cycle, with white noise."""
    rng = np.random.default_rng(seed)
    minutes = np.arange(0, days * 1440, step_min)
    day = minutes / 1440
    hourly = np.array([4, 3, 3, 3, 4, 6, 11, 16, 15, 13, 12, 12, 13, 12, 11, 10, 11, 13, 15, 15, 13, 10, 7, 5])
    use = (hourly / hourly.mean())[minutes // 60 % 24] * np.where(day % 7 >= 5, 0.88, 1.05)
    use *= (1 - 0.15 * np.cos(2 * np.pi * day / 365)) * (1 + noise * rng.standard_normal(len(day)))
    flow = mean_m3h * (use + 0.1 + sum(leak.share_at(day) for leak in leaks))
    return pd.DataFrame({"inflow": flow}, FIRST_DAY + pd.to_timedelta(minutes, "min")).rename_axis("time")
