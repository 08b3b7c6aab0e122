"""A thin binding of the EPANET 2.3 library. Values are in the model's units; indices count from 0."""

import ctypes
import os
import sys
import tempfile
import weakref
from collections.abc import Callable
from ctypes import byref, c_char_p, c_double, c_int, c_long, c_void_p
from enum import IntEnum
from functools import cache
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import HydraulicError, LeaklocError

LIBRARY_VARIABLE = "LEAKLOC_EPANET_LIBRARY"
FIRST_ERROR_CODE = 100  # lower codes are warnings


class Node(IntEnum):
    ELEVATION = 0
    BASE_DEMAND = 1
    PATTERN = 2
    EMITTER = 3
    TANK_LEVEL = 8
    DEMAND = 9
    HEAD = 10
    TANK_DIAMETER = 17
    VOLUME_CURVE = 19
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    EMITTER_FLOW = 29
    LEAKAGE_FLOW = 30
    DEMAND_FLOW = 31


class Link(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    PATTERN = 15
    RAW_STATUS = 16  # EN_PUMP_STATE, which gives the solver's own status for any link
    PUMP_POWER = 18
    PUMP_CURVE = 19
    IN_CONTROL = 23
    GPV_CURVE = 24
    LEAK_AREA = 26
    LEAK_EXPANSION = 27


class Count(IntEnum):
    NODES = 0
    LINKS = 2
    PATTERNS = 3
    CONTROLS = 5
    RULES = 6


class Time(IntEnum):
    DURATION = 0
    HYDRAULIC_STEP = 1
    PATTERN_STEP = 3
    PATTERN_START = 4
    START_CLOCK = 10


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    EMITTER_EXPONENT = 3
    DEMAND_MULTIPLIER = 4
    HEADLOSS = 7
    SPECIFIC_GRAVITY = 12
    VISCOSITY = 13
    UNBALANCED = 14
    CHECK_FREQUENCY = 15
    MAX_CHECK = 16
    DAMP_LIMIT = 17
    DEFAULT_PATTERN = 23
    PRESSURE_UNITS = 25


class OpenError(HydraulicError):
    """EPANET refused a file. The message is its report, which quotes the lines at fault."""


def _library_path() -> Path:
    if chosen := os.environ.get(LIBRARY_VARIABLE):
        return Path(chosen)
    spec = find_spec("epyt")  # found without importing it, which is slow
    shipped = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}.get(sys.platform, "glnx/libepanet2.so")
    return Path(spec.origin if spec and spec.origin else "epyt").parent / "libraries" / shipped


@cache
def _library() -> ctypes.CDLL:
    path = _library_path()
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise LeaklocError(
            f"The EPANET library {path} does not load on this computer ({error}). "
            f"Set the environment variable {LIBRARY_VARIABLE} to the path of an EPANET 2.3 library built for it."
        ) from error
    for setter in (library.EN_setnodevalue, library.EN_setlinkvalue):
        setter.argtypes = [c_void_p, c_int, c_int, c_double]
    return library


def engine_version() -> str:
    number = c_int()
    _library().EN_getversion(byref(number))
    return f"{number.value // 10000}.{number.value // 100 % 100}.{number.value % 100}"


def _check(code: int) -> int:
    if code >= FIRST_ERROR_CODE:
        text = ctypes.create_string_buffer(256)
        _library().EN_geterror(code, text, 255)
        raise HydraulicError(f"EPANET: {text.value.decode('latin-1')}")
    return code


def _release(library: ctypes.CDLL, handle: c_void_p) -> None:
    library.EN_closeH(handle)
    library.EN_deleteproject(handle)


class Project:
    """One EPANET project, opened from the bytes of an `.inp` file. Use each from one thread at a time."""

    def __init__(self, data: bytes) -> None:
        self._library = _library()
        self._handle = c_void_p()
        _check(self._library.EN_createproject(byref(self._handle)))
        self.close: Callable[[], Any] = weakref.finalize(self, _release, self._library, self._handle)
        with tempfile.TemporaryDirectory(prefix="leakloc-") as scratch:
            source, report = Path(scratch, "model.inp"), Path(scratch, "model.rpt")
            source.write_bytes(data)
            if self._open(source, os.devnull) >= FIRST_ERROR_CODE:
                # Only the report says which line is at fault.
                self._library.EN_close(self._handle)
                self._open(source, report)
                self._library.EN_close(self._handle)
                self.close()
                raise OpenError(report.read_text(encoding="latin-1"))
        self.call("setreport", b"MESSAGES NO")
        self.call("setstatusreport", 0)
        self.node_count, self.link_count = self.count(Count.NODES), self.count(Count.LINKS)

    def _open(self, source: Path, report: Path | str) -> int:
        return self._library.EN_open(self._handle, os.fsencode(source), os.fsencode(report), c_char_p(b""))

    def call(self, name: str, *arguments: Any) -> int:
        """Call `EN_<name>`, raise on an error, and return any warning code. Indices here count from 1."""
        return _check(getattr(self._library, "EN_" + name)(self._handle, *arguments))

    def integer(self, name: str, *arguments: Any) -> int:
        value = c_int()
        self.call(name, *arguments, byref(value))
        return value.value

    def real(self, name: str, *arguments: Any) -> float:
        value = c_double()
        self.call(name, *arguments, byref(value))
        return value.value

    def seconds(self, name: str, *arguments: Any) -> int:
        value = c_long()
        self.call(name, *arguments, byref(value))
        return value.value

    def text(self, name: str, *arguments: Any) -> bytes:
        value = ctypes.create_string_buffer(1025)
        self.call(name, *arguments, value)
        return value.value

    def pair(self, name: str, *arguments: Any) -> tuple[float, float]:
        first, second = c_double(), c_double()
        self.call(name, *arguments, byref(first), byref(second))
        return first.value, second.value

    def count(self, what: Count) -> int:
        return self.integer("getcount", what)

    def option(self, option: Option) -> float:
        return self.real("getoption", option)

    def set_option(self, option: Option, value: float) -> None:
        self.call("setoption", option, c_double(value))

    def time(self, parameter: Time) -> int:
        return self.seconds("gettimeparam", parameter)

    def set_time(self, parameter: Time, seconds: int) -> None:
        self.call("settimeparam", parameter, c_long(seconds))

    def node(self, index: int, what: Node) -> float:
        return self.real("getnodevalue", int(index) + 1, what)

    def link(self, index: int, what: Link) -> float:
        return self.real("getlinkvalue", int(index) + 1, what)

    def nodes(self, what: Node) -> Floats:
        values = np.empty(self.node_count)
        self.call("getnodevalues", what, c_void_p(values.ctypes.data))
        return values

    def links(self, what: Link) -> Floats:
        values = np.empty(self.link_count)
        self.call("getlinkvalues", what, c_void_p(values.ctypes.data))
        return values

    def set_node(self, index: int, what: Node, value: float) -> None:
        _check(self._library.EN_setnodevalue(self._handle, int(index) + 1, what, value))

    def set_link(self, index: int, what: Link, value: float) -> None:
        _check(self._library.EN_setlinkvalue(self._handle, int(index) + 1, what, value))

    def set_nodes(self, indices: Ints, what: Node, values: Floats) -> None:
        self._set_many(self._library.EN_setnodevalue, indices, what, values)

    def set_links(self, indices: Ints, what: Link, values: Floats) -> None:
        self._set_many(self._library.EN_setlinkvalue, indices, what, values)

    def _set_many(self, setter: Any, indices: Ints, what: int, values: Floats) -> None:
        codes = map(setter, repeat(self._handle), (indices + 1).tolist(), repeat(int(what)), values.tolist())
        _check(max(codes, default=0))

    def link_ends(self, index: int) -> tuple[int, int]:
        first, second = c_int(), c_int()
        self.call("getlinknodes", index + 1, byref(first), byref(second))
        return first.value - 1, second.value - 1

    def curve(self, number: int) -> Floats:
        points = range(1, self.integer("getcurvelen", number) + 1)
        return np.array([self.pair("getcurvevalue", number, point) for point in points])

    def title(self) -> bytes:
        lines = [ctypes.create_string_buffer(256) for _ in range(3)]
        self.call("gettitle", *lines)
        return lines[0].value.strip()

    def demand_model(self) -> tuple[bool, float, float, float]:
        """Whether demand depends on pressure; the least and the required pressure; the exponent."""
        kind, limits = c_int(), [c_double() for _ in range(3)]
        self.call("getdemandmodel", byref(kind), *map(byref, limits))
        return bool(kind.value), limits[0].value, limits[1].value, limits[2].value
