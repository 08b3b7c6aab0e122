"""Several flags that reach a command as one object."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

Command = Callable[..., None]


def bundle(
    parameter: str, build: Callable[..., object], flags: Mapping[str, Any], defaults: object = None
) -> Callable[[Command], Command]:
    """Shows a command's `parameter` as `flags`, which are annotations by name, and gives it `build(**their_values)`.

    A flag's default is the attribute of that name in `defaults`, or else None.
    """

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_flags(*arguments: Any, **keywords: Any) -> None:
            given = {name: keywords.pop(name) for name in flags if name in keywords}
            command(*arguments, **{parameter: build(**given)}, **keywords)

        signature = inspect.signature(command, eval_str=True)
        shown = [one for name, one in signature.parameters.items() if name != parameter]
        shown += [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=getattr(defaults, name, None), annotation=kind
            )
            for name, kind in flags.items()
        ]
        with_flags.__signature__ = signature.replace(parameters=shown)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {one.name: one.annotation for one in shown}
        return with_flags

    return decorate
