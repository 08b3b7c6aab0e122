"""What runs in a job's own process. Progress and the wish to cancel pass through small files."""

import json
import logging
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from leakloc.app.calls import Call
from leakloc.app.forms import label_spelling
from leakloc.app.saved import record_digest
from leakloc.errors import Cancelled, LeaklocError, explain_os_error
from leakloc.messages import Message, language, languages, say, speaking, translated
from leakloc.notes import Progress

Wordings = dict[str, str]  # by language


def wordings(text: str | Callable[[], str]) -> Wordings:
    """Return a message, or what a function words, in every language: a record outlives a message's code."""
    worded = {}
    for lang in languages():
        with speaking(lang, label_spelling):
            worded[lang] = str(text() if callable(text) else translated(text))
    return worded


@dataclass(frozen=True)
class Ending:
    answer: Any = None
    error: Message | None = None
    is_cancelled: bool = False


def attempt(function: Callable[[], Any], folder: Path, lang: str) -> Ending:
    """Call the function at the top of the app's folder, and word whatever stops it."""
    with speaking(lang, label_spelling):
        try:
            os.chdir(folder)
            return Ending(function())
        except Cancelled:
            return Ending(is_cancelled=True)
        except LeaklocError as error:
            return Ending(error=error.message)
        except OSError as error:
            return Ending(error=explain_os_error(error))
        except MemoryError:
            return Ending(error=say("cli.out_of_memory"))
        except Exception as error:
            logging.getLogger(__name__).exception(message := say("app.unforeseen", error=repr(error)))
            return Ending(error=message)


def pickled(function: Callable[..., Any], *arguments: Any) -> bytes:
    return pickle.dumps(function(*arguments))


def with_progress(function: Callable[..., Any], progress_file: Path, cancel_file: Path) -> Any:
    last = None

    def report(stage: str, done: int, total: int) -> None:
        nonlocal last
        if cancel_file.exists() and done < total:
            raise Cancelled
        if last != (now := (stage, 100 * done // max(total, 1))):
            last = now
            with suppress(OSError):
                progress_file.write_text(json.dumps([wordings(stage), now[1]]), "ascii")

    return function(progress=report)


def carry_out(call: Call, progress: Progress | None = None) -> dict[str, Any]:
    """Run a command, and return what it would have printed."""
    result = call.carry_out(progress)
    return {
        "digest": call.out and record_digest(Path(call.out)),
        "summary": wordings(lambda: result.summary(language())),
        "warnings": [wordings(one) for one in result.warnings],
        "assumptions": [wordings(one) for one in result.assumptions],
    }
