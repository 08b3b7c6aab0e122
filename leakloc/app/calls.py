"""A command as it would be typed at the top of the app's folder."""

import inspect
import re
import shlex
import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from leakloc.api.options import options_of
from leakloc.messages import language
from leakloc.messages.catalogue import ENGLISH
from leakloc.notes import Progress
from leakloc.options import validated
from leakloc.options.offers import given_values, offers

Typed = dict[str, Any]  # by an offer's key: a word, a list of words, or True or False for a switch


@dataclass(frozen=True)
class Call:
    job: str  # the public function's name
    typed: Typed
    out: str | None = None

    @property
    def command(self) -> str:
        return "run" if self.job == "locate" else self.job.replace("_", "-")

    def arguments(self) -> dict[str, Any]:
        model = options_of(self.job)
        return dict(vars(validated(model, given_values(model, self.typed))))

    def words(self) -> list[str]:
        arguments, options = [], []
        for offer in offers(options_of(self.job)):
            given = self.typed.get(offer.key)
            values = [] if given is None else given if isinstance(given, list) else [given]
            if offer.flag.empty and f"no_{offer.key}" in self.typed:
                options.append(offer.flag.empty[0])
            elif offer.flag.positional:
                arguments += [f"./{value}" if value.startswith("-") else value for value in values]
            elif isinstance(given, bool):
                options.append(offer.flags[0].split("/")[0 if given else -1])
            else:
                options += [word for value in values for word in (offer.flags[0], value)]
        options += ["--out", self.out] if self.out else []
        return ["leakloc", self.command, *arguments, *options, *(["--lang", language()] * (language() != ENGLISH))]

    def line(self) -> str:
        """Return the command for this computer's shell."""
        return " ".join(map(_windows_quoted if sys.platform == "win32" else shlex.quote, self.words()))

    def carry_out(self, progress: Progress | None = None) -> Any:
        """Call the function, save its result and return it. The working directory must be the app's folder."""
        function = getattr(import_module("leakloc"), self.job)
        is_long = progress and "progress" in inspect.signature(function).parameters
        result = function(**self.arguments(), **({"progress": progress} if is_long else {}))
        if self.out:
            result.save(self.out)
        return result


def _windows_quoted(word: str) -> str:
    return word if re.fullmatch(r"[\w./:=+-]+", word) else '"{}"'.format(word.replace('"', '""'))
