"""Each problem of a review, at the step that can mend it, with the values that its message offers."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from leakloc.api.review import Review
from leakloc.app.forms import Form
from leakloc.measurements.options import ReadingOptions
from leakloc.messages import Message, say, speaking, translated
from leakloc.options import declared

Tone = Literal["alert", "caution", "neutral"]
_STEP_OF_TOPIC = {"sensors": "loggers", "logger": "loggers", "settings": "settings"}
# By how a message's code begins; the first that fits decides.
_STEP_OF_CODE = {
    "read.reversed_": "settings",
    "read.loggers_disagree": "settings",
    "boundary.": "settings",
    "span.": "settings",
    "draft.demand_": "units",
    **dict.fromkeys(("read.left_out.", "read.elevations_differ", "read.looks_absolute", "read.links_named"), "loggers"),
    **dict.fromkeys(("read.sensors_without", "read.not_in_sensors", "read.taken_as_inflow", "outage."), "loggers"),
    **dict.fromkeys(("read.like_", "stays."), "loggers"),
}
_SWITCHES = {"True": "yes", "False": "no"}


@dataclass(frozen=True)
class Remark:
    tone: Tone  # an alert stands in the way, a caution may change the answer, and the rest was assumed
    text: str
    step: str
    key: str = ""  # of the field that it stands beside
    subject: str = ""  # or else the file or the logger
    offers: dict[str, str] = field(default_factory=dict)  # the labels of `KEY=VALUE`
    others: list[str] = field(default_factory=list)  # of the same kind


def remarks_on(found: Review) -> list[Remark]:
    remarks = []
    for problem in found.problems:
        step, key = _STEP_OF_TOPIC.get(problem.topic, "files"), _first_key(problem.message)
        remarks.append(Remark("alert", problem.message, step, key, problem.subject, offered_by(problem.message)))
    tones: tuple[tuple[Tone, list[str]], ...] = (("caution", found.warnings), ("neutral", found.assumptions))
    for tone, messages in tones:
        alike: dict[str, list[str]] = {}  # a folder of exports gives the same warning once a file
        for message in messages:
            alike.setdefault(_code(message) if tone == "caution" else message, []).append(message)
        alike.pop("check.no_logger_usable", None)  # it is a problem already
        for message, *others in alike.values():
            code, key = _code(message), _first_key(message)
            step = next((step for start, step in _STEP_OF_CODE.items() if code.startswith(start)), "files")
            step = "units" if key and not code.startswith("read.left_out.") else step
            remarks.append(Remark(tone, message, step, key, "", offered_by(message), others))
    return remarks


def offered_by(message: str) -> dict[str, str]:
    """Return a button for each value of a reading option that a message names."""
    form, buttons = Form("init"), {}
    for name, value in _named_options(message):
        if value is not None:
            one, word = form[f"reading__{name}"], _SWITCHES.get(value, value)
            text = one.choices.get(word, word)
            label = one.label if one.kind == "switch" else say("common.labelled", label=one.label, text=text)
            buttons[f"{one.key}={word}"] = label
    return buttons


def _first_key(message: str) -> str:
    return next((f"reading__{name}" for name, _ in _named_options(message)), "")


def _named_options(message: str) -> Iterator[tuple[str, str | None]]:
    named: list[tuple[str, str | None]] = []

    def note(name: str, value: str | None) -> str:
        named.append((name.rpartition(".")[2], value))
        return name

    with speaking(spelling=note):
        translated(message)
    offered = {one.key for one in Form("init").fields()}
    return (one for one in named if one[0] in declared(ReadingOptions) and f"reading__{one[0]}" in offered)


def _code(message: object) -> str:
    if not isinstance(message, Message):
        return ""
    return _code(message.values["parts"][0]) if message.values.get("parts") else message.code
