"""What the engine's controls and rules do."""

from collections.abc import Iterator, Sequence
from ctypes import byref, c_double, c_int
from typing import Any, NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.network import LinkKind
from leakloc.hydraulics.toolkit import Count, Link, Project

_TIMER = 2  # the type of control that acts at an elapsed time
_ELAPSED_TIME = 9  # the variable of a rule's premise
_NO_SETTING = 1e8  # OPEN, CLOSED and "none" are given as settings beyond this
_NEVER_S = 2**31 - 1


class _Control(NamedTuple):
    kind: int
    link: int  # from 1, like the node
    setting: float
    node: int
    level: float  # or a time in seconds


def _outputs(project: Project, name: str, numbers: tuple[int, ...], kinds: str) -> list[Any]:
    """Call a getter whose outputs are integers (i) and reals (d)."""
    values = [c_int() if kind == "i" else c_double() for kind in kinds]
    project.call(name, *numbers, *map(byref, values))
    return [value.value for value in values]


def _controls(project: Project) -> dict[int, _Control]:
    numbers = range(1, project.count(Count.CONTROLS) + 1)
    return {number: _Control(*_outputs(project, "getcontrol", (number,), "iidid")) for number in numbers}


def _rule_parts(project: Project, part: str, kinds: str) -> Iterator[tuple[tuple[int, int], list[Any]]]:
    for rule in range(1, project.count(Count.RULES) + 1):
        count = _outputs(project, "getrule", (rule,), "iiid")[("premise", "thenaction", "elseaction").index(part)]
        for number in range(1, count + 1):
            yield (rule, number), _outputs(project, f"get{part}", (rule, number), kinds)


def has_speed_controls(project: Project, link_kind: Ints, patterns: Sequence[Floats]) -> bool:
    settings = [(control.link, control.setting) for control in _controls(project).values()]
    for part in ("thenaction", "elseaction"):
        settings += [(link, setting) for _, (link, _, setting) in _rule_parts(project, part, "iid")]
    for pump in np.flatnonzero(link_kind == LinkKind.PUMP).tolist():
        if pattern := int(project.link(pump, Link.PATTERN)):
            settings += [(pump + 1, speed) for speed in np.unique(patterns[pattern - 1])]
    return any(
        link_kind[link - 1] == LinkKind.PUMP and 0 < speed < _NO_SETTING and speed != 1 for link, speed in settings
    )


class Timers:
    """The controls and premises on elapsed time, which must move when a run starts later than the model does."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._shift_s = 0
        self._controls = {
            number: control
            for number, control in _controls(project).items()
            if control.kind == _TIMER and project.integer("getcontrolenabled", number)
        }
        premises = _rule_parts(project, "premise", "iiiiiid")
        self._premises = {place: premise[6] for place, premise in premises if premise[3] == _ELAPSED_TIME}

    def shift(self, start_s: int) -> None:
        """Make the engine's time 0 the model's `start_s`, where each link then obeys its last earlier control."""
        if start_s == self._shift_s:
            return
        self._shift_s = start_s
        past = sorted((control.level, number) for number, control in self._controls.items() if control.level <= start_s)
        last = {self._controls[number].link: number for _, number in past}
        for number, control in self._controls.items():
            is_overtaken = control.level < start_s and last[control.link] != number
            time_s = _NEVER_S if is_overtaken else max(control.level - start_s, 0)
            self._project.call(
                "setcontrol", number, _TIMER, control.link, c_double(control.setting), 0, c_double(time_s)
            )
        for place, time_s in self._premises.items():
            self._project.call("setpremisevalue", *place, c_double(time_s - start_s))
