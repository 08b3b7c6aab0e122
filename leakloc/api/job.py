"""What every public function does before its work."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from leakloc.messages import speaking
from leakloc.options import declared, validated
from leakloc.progress import tracked

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


def job(
    model: type, *, in_percent: bool = True
) -> Callable[[Callable[Arguments, Outcome]], Callable[Arguments, Outcome]]:
    """Make a function run in the language `lang`, with its arguments as the model has checked and tidied them.

    Its `progress` is reported in percent, unless it counts against a total of its own.
    """

    def decorate(function: Callable[..., Outcome]) -> Callable[..., Outcome]:
        signature = inspect.signature(function)

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Outcome:
            given = signature.bind(*arguments, **keywords).arguments
            with speaking(given.get("lang")):
                options: Any = validated(model, {name: given[name] for name in declared(model) if name in given})
                given |= vars(options)
                if _is_district(given.get("pressures")) and "reading" in given:
                    from leakloc.api.kept_readings import district_arguments

                    given |= district_arguments(given["pressures"], given)
                if not in_percent or "progress" not in given:
                    return function(**given)
                with tracked(given["progress"]) as progress:
                    return function(**given | {"progress": progress})

        return checked

    return decorate


def _is_district(source: object) -> bool:
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):  # noqa: PTH112
        return False
    from leakloc.districts.folder import is_district

    return is_district(source)
