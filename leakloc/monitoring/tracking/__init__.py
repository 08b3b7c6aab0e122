"""Follow all of a district's leaks together, one day at a time.

    tracker = Tracker()                       # or Tracker.from_bytes(saved)
    tracker.advance(boundaries, notes)        # from `ModelSetup.boundaries(survey, notes)`
    for leak in tracker.leaks(): ...
    saved = tracker.to_bytes()                # arrays and JSON, of a size that does not grow with time

`advance` takes the whole days of `boundaries.survey.current` from `tracker.resumes_at` on, and passes over the rest. So
give it the readings from that time on: the last, unfinished day is taken in a later call. However the days are shared
among calls, the same leaks are raised at the same times.

A leak keeps its `number` for good, and once raised it stays in the list. Its place, flow, start and end may be revised.
Crews' reports play no part, so that they can be undone and a repair is judged by the readings alone. Whatever raised a
false alarm stays in the fit, and so is not raised again.

With another model or a further instrument, the model's errors are learnt anew and the leaks are carried over.
"""

from leakloc.monitoring.tracking.register import TrackedLeak
from leakloc.monitoring.tracking.tracker import Tracker

__all__ = ["TrackedLeak", "Tracker"]
