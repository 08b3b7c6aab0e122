"""A district's store: one SQLite file, so that each command's changes are one transaction.

Readings are Parquet tables inside it, one a week. As files beside it they could not be part of that transaction.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal

from leakloc.errors import InputError, OutputError
from leakloc.messages import say
from leakloc.progress import heartbeat

STORE = "store.sqlite"
LOCK = ".update.lock"
FORMAT = 1
_WAIT_S = 60.0  # for another command's transaction, which never spans a simulation
_UPDATE_WAIT_S = 1800

# JSON by name or number, and bytes by week.
Documents = Literal["facts", "leaks", "records", "series", "files"]
Blobs = Literal["readings", "checkpoints"]
_SCHEMA = [
    *(
        f"CREATE TABLE {name} (key PRIMARY KEY, value TEXT NOT NULL)"
        for name in ("facts", "leaks", "records", "series", "files")
    ),
    *(f"CREATE TABLE {name} (key PRIMARY KEY, value BLOB NOT NULL)" for name in ("readings", "checkpoints")),
    f"PRAGMA user_version = {FORMAT}",
]
Key = int | str


class Store:
    """The store within one transaction."""

    def __init__(self, base: sqlite3.Connection) -> None:
        self._base = base

    def documents(self, table: Documents) -> dict[Any, Any]:
        return {key: json.loads(text) for key, text in self._base.execute(f"SELECT * FROM {table} ORDER BY key")}

    def write(self, table: Documents, documents: Mapping[Any, Any]) -> None:
        rows = [(key, json.dumps(document)) for key, document in documents.items()]
        self._base.executemany(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", rows)

    def clear(self, *tables: Documents | Blobs) -> None:
        for table in tables:
            self._base.execute(f"DELETE FROM {table}")

    def keys(self, table: Blobs) -> list[Any]:
        return [key for (key,) in self._base.execute(f"SELECT key FROM {table} ORDER BY key")]

    def blob(self, table: Blobs, key: Key) -> bytes | None:
        row = self._base.execute(f"SELECT value FROM {table} WHERE key = ?", [key]).fetchone()
        return row and row[0]

    def write_blobs(self, table: Blobs, blobs: Mapping[Any, bytes | None]) -> None:
        """Write the blobs, and remove those that are None."""
        for key, blob in blobs.items():
            if blob is None:
                self._base.execute(f"DELETE FROM {table} WHERE key = ?", [key])
            else:
                self._base.execute(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", [key, blob])


@contextmanager
def transaction(folder: Path, mode: Literal["read", "write", "create"] = "read") -> Iterator[Store]:
    """Yield the store as it is now. What is written is kept whole if the block ends well, and not at all otherwise."""
    path = folder / STORE
    if mode != "create" and not has_store(folder):
        raise InputError(say("district.no_store", path=str(path)))
    with _explained(path), closing(_connect(path)) as base:
        base.execute("BEGIN" if mode == "read" else "BEGIN IMMEDIATE")
        for statement in _SCHEMA if mode == "create" else ():
            base.execute(statement)
        if (found := base.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise InputError(
                say("district.store_newer" if found > FORMAT else "district.store_damaged", path=str(path))
            )
        yield Store(base)
        base.execute("COMMIT")


def has_store(folder: Path) -> bool:
    """Return whether there is a store with anything in it. One whose making was cut short is empty."""
    if not (path := folder / STORE).is_file():
        return False
    with _explained(path), closing(_connect(path)) as base:
        return bool(base.execute("SELECT count(*) FROM sqlite_master").fetchone()[0])


@contextmanager
def update_lock(folder: Path) -> Iterator[None]:
    """Wait for any other update to end, and keep the next one waiting. The system frees it however the process ends."""
    path = folder / LOCK
    with _explained(path), closing(sqlite3.connect(path, timeout=1, isolation_level=None)) as lock:
        for seconds_left in reversed(range(_UPDATE_WAIT_S)):  # in short waits, between which Ctrl-C is heard
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
                break
            except sqlite3.OperationalError as error:
                if not seconds_left or error.sqlite_errorname != "SQLITE_BUSY":
                    raise
            heartbeat()
        yield


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except json.JSONDecodeError:
        raise InputError(say("district.store_damaged", path=str(path))) from None
    except sqlite3.DatabaseError as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            raise InputError(say("district.store_damaged", path=str(path))) from None
        if name.startswith("SQLITE_BUSY"):
            raise OutputError(say("district.store_busy", path=str(path))) from None
        code = "district.disk_full" if name == "SQLITE_FULL" else "district.store_refused"
        raise OutputError(say(code, path=str(path), reason=str(error))) from error


def _connect(path: Path) -> sqlite3.Connection:
    # The rollback journal is kept: unlike a write-ahead log, it works on a network share.
    return sqlite3.connect(path, timeout=_WAIT_S, isolation_level=None)
