"""What has been chosen so far, kept on disk until the district is made or changed."""

import hashlib
import json
import secrets
import tomllib
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from leakloc.api.options.init import InitOptions
from leakloc.api.results.archive import read_archive
from leakloc.api.review import Review
from leakloc.app.forms import Form
from leakloc.app.workspace import UPLOADS, Workspace
from leakloc.districts.editing import revised_toml
from leakloc.districts.folder import District
from leakloc.districts.store import STORE
from leakloc.errors import InputError
from leakloc.inference.settings import Settings, settings_from
from leakloc.messages import language, say
from leakloc.options.files import toml_text
from leakloc.options.offers import offers
from leakloc.reports.common.output import save_folder
from leakloc.version import __version__

FORMAT = 1
ROLES = ("model", "readings", "sensors", "settings", "streets")  # the fields of `init` that hold files
LISTS = ("ignore", "reversed", "outlet", "transfer", "metered_demand")
_DRAFT, _DISCARDED = "draft.json", "discarded.json"

Entry = list[Any]  # one of `LISTS`, and an item of it


@dataclass
class Choices:
    values: dict[str, list[str]] = field(default_factory=dict)  # of `init`'s form, where they are not the district's
    # Only the differences are kept, so that they outlast a new draft of the settings.
    added: list[Entry] = field(default_factory=list)
    removed: list[Entry] = field(default_factory=list)
    tuning: dict[str, Any] = field(default_factory=dict)  # other keys of the settings, by section
    meters: dict[str, int] | None = None  # 1 inwards and -1 outwards


class Draft:
    """The one new district in the making, or the changes to an existing one."""

    def __init__(self, workspace: Workspace, district: District | None, address: str) -> None:
        self.workspace, self.district, self._address = workspace, district, address
        self.folder = workspace.state(f"setup/of-{district.folder.name}" if district else "setup/new")
        self.choices, self.job = Choices(), ""
        self.uploads = f"{UPLOADS}/{date.today()}-{secrets.token_hex(4)}"  # of the tables that the screens write
        with suppress(OSError, ValueError, LookupError, TypeError):
            kept = json.loads(workspace.inside(self.folder / _DRAFT).read_bytes())
            if kept["format"] == FORMAT:
                self.choices, self.job, self.uploads = Choices(**kept["choices"]), kept["job"], kept["uploads"]

    def save(self) -> None:
        kept = {"format": FORMAT, "choices": asdict(self.choices), "job": self.job, "uploads": self.uploads}
        save_folder(self.folder, {_DRAFT: json.dumps(kept)}, revised=[_DRAFT])

    def discard(self) -> None:
        with suppress(FileNotFoundError):
            (self.folder / _DRAFT).replace(self.folder / _DISCARDED)

    def restore(self) -> None:
        with suppress(FileNotFoundError):
            (self.folder / _DISCARDED).replace(self.folder / _DRAFT)

    @property
    def is_untouched(self) -> bool:
        return self.choices == Choices()

    def address(self, step: str) -> str:
        return f"{self._address}/{step}"

    @cached_property
    def own_values(self) -> dict[str, list[str]]:
        """Return the district as it is, as the form would hold it."""
        if self.district is None:
            return {}
        described = self.district.description
        values = {key: getattr(described, key) for key in ("zone_probability", "miss_probability")}
        for offer in offers(InitOptions):
            holder = described.reading if offer.key.startswith("reading__") else described
            if offer.key not in ("inflow", "outflow"):
                values[offer.key] = getattr(holder, offer.own_name, None)
        values["reading__heads"] = described.reading.heads or None
        return {key: [self._word(value)] for key, value in values.items() if value not in (None, "")}

    def _word(self, value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, Path):
            return self.workspace.relative(value)
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    @property
    def values(self) -> dict[str, list[str]]:
        return self.own_values | self.choices.values

    def set(self, key: str, words: list[str]) -> None:
        self.choices.values[key] = words = [word.strip() for word in words if word.strip()]
        if words == self.own_values.get(key, []):
            del self.choices.values[key]

    def form(self, *prefixes: str) -> Form:
        """Return `init`'s form, with those values whose keys begin so."""
        return Form("init", {key: words for key, words in self.values.items() if key.startswith(prefixes)})

    def files(self, role: str) -> list[Path]:
        return [self.workspace.wholly_inside(word) for word in self.values.get(role, ())]

    def file(self, role: str) -> Path | None:
        return next(iter(self.files(role)), None)

    def write(self, name: str, content: bytes | str) -> str:
        """Keep a file among the uploads, where the command can name it, and return its path."""
        (path,) = save_folder(self.workspace.inside(self.uploads), {name: content}, revised=[name])
        return self.workspace.relative(path)

    def review_file(self) -> Path:
        """Return where the review of the present choices is kept, once it is made."""
        paths = [path for role in ROLES for path in self.files(role)]
        paths += [self.district.folder / STORE] if self.district else []
        states = [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in paths if path.exists()]
        options = sorted(self.form("reading__", *ROLES).values.items())
        facts = (__version__, states, options, self.choices.added, self.choices.removed)
        return self.workspace.inside(self.folder / f"{hashlib.sha256(repr(facts).encode()).hexdigest()[:20]}.leakloc")

    def review(self) -> Review | None:
        return read_review(self.review_file())

    def base_text(self, drafted: str) -> str:
        """Return the settings that the choices are changes to: a file's, or else the drafted ones."""
        return toml_text(path) if (path := self.file("settings")) else drafted

    def base_settings(self, drafted: str) -> Settings | None:
        """Return those settings, or None if their file is at fault."""
        path = self.file("settings")
        with suppress(InputError, tomllib.TOMLDecodeError):
            keys = tomllib.loads(self.base_text(drafted))
            return settings_from(keys, say("settings.name"), path.parent if path else self.folder)
        return None

    def settings_changes(self, base: Settings) -> dict[str, Any]:
        held, choices = entries_of(base), self.choices
        wanted = [one for one in held if one not in choices.removed] + [one for one in choices.added if one not in held]
        changed = {key for key, _ in (*choices.added, *choices.removed)}
        return {key: [item for own, item in wanted if own == key] for key in LISTS if key in changed} | choices.tuning

    def settings_text(self, drafted: str) -> str | None:
        """Return the settings with the changes made; None if there are none to make, or their file is at fault."""
        base = self.base_settings(drafted)
        changes = self.settings_changes(base) if base else {}
        return revised_toml(self.base_text(drafted), changes) if changes else None

    def choose(self, entry: Entry, is_wanted: bool, is_held: bool) -> None:
        for entries, belongs in ((self.choices.added, is_wanted), (self.choices.removed, not is_wanted)):
            if entry in entries:
                entries.remove(entry)
            if belongs and is_wanted != is_held:
                entries.append(entry)


def read_review(path: Path) -> Review | None:
    with suppress(InputError):
        return read_archive(path, lambda _: Review, language())
    return None


def entries_of(settings: Settings) -> list[Entry]:
    def plain(item: Any) -> Any:
        return (
            item if isinstance(item, str) else {key: value for key, value in vars(item).items() if value is not False}
        )

    return [[key, plain(item)] for key in LISTS for item in getattr(settings, key)]
