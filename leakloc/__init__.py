"""Find leaks in water networks from an EPANET model and a few pressure loggers.

Only the names exported here are public. They load on first use, so that importing leakloc is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from leakloc.errors import Cancelled, HydraulicError, InputError, LeaklocError
from leakloc.version import __version__ as __version__

if TYPE_CHECKING:
    from leakloc.api.balance import balance
    from leakloc.api.calibrate import calibrate
    from leakloc.api.check import check
    from leakloc.api.configure import configure
    from leakloc.api.demands import spread_demand
    from leakloc.api.district_readings import district_readings
    from leakloc.api.example import example
    from leakloc.api.init import init
    from leakloc.api.layout import layout
    from leakloc.api.locate import locate, run
    from leakloc.api.monitor import monitor
    from leakloc.api.nodal import solve_nodal
    from leakloc.api.place import place
    from leakloc.api.plan import plan
    from leakloc.api.record import record
    from leakloc.api.results.balance import BalanceResult
    from leakloc.api.results.calibrate import CalibrationResult
    from leakloc.api.results.check import CheckResult
    from leakloc.api.results.example import ExampleResult
    from leakloc.api.results.layout import LayoutResult
    from leakloc.api.results.load import load
    from leakloc.api.results.locate import LocateResult
    from leakloc.api.results.monitor import MonitorResult
    from leakloc.api.results.nodal import NodalResult
    from leakloc.api.results.place import PlacementResult
    from leakloc.api.results.place_around import PlaceAroundResult
    from leakloc.api.results.plan import PlanResult
    from leakloc.api.results.simulate import SimulationResult
    from leakloc.api.results.size import SizeResult
    from leakloc.api.results.status import RecordResult, StatusResult, UpdateResult
    from leakloc.api.results.step_test import StepTestResult
    from leakloc.api.results.study import StudyResult
    from leakloc.api.review import review
    from leakloc.api.simulate import simulate
    from leakloc.api.size import size
    from leakloc.api.status import status
    from leakloc.api.step_test import step_test
    from leakloc.api.study import study
    from leakloc.api.update import update
    from leakloc.design.options import DemandForecast
    from leakloc.evolution.settings import GeneticSettings
    from leakloc.measurements.options import ReadingOptions

# Public name -> the module under leakloc that holds it.
_EXPORTS: dict[str, str] = {
    "PlacementResult": "api.results.place",
    "PlaceAroundResult": "api.results.place_around",
    "place": "api.place",
    "StudyResult": "api.results.study",
    "study": "api.study",
    "LayoutResult": "api.results.layout",
    "layout": "api.layout",
    "PlanResult": "api.results.plan",
    "plan": "api.plan",
    "StepTestResult": "api.results.step_test",
    "step_test": "api.step_test",
    "MonitorResult": "api.results.monitor",
    "monitor": "api.monitor",
    "BalanceResult": "api.results.balance",
    "balance": "api.balance",
    "LocateResult": "api.results.locate",
    "locate": "api.locate",
    "run": "api.locate",
    "load": "api.results.load",
    "GeneticSettings": "evolution.settings",
    "ReadingOptions": "measurements.options",
    "CalibrationResult": "api.results.calibrate",
    "calibrate": "api.calibrate",
    "CheckResult": "api.results.check",
    "check": "api.check",
    "DemandForecast": "design.options",
    "spread_demand": "api.demands",
    "NodalResult": "api.results.nodal",
    "solve_nodal": "api.nodal",
    "ExampleResult": "api.results.example",
    "example": "api.example",
    "SimulationResult": "api.results.simulate",
    "simulate": "api.simulate",
    "SizeResult": "api.results.size",
    "size": "api.size",
    "review": "api.review",
    "init": "api.init",
    "configure": "api.configure",
    "district_readings": "api.district_readings",
    "update": "api.update",
    "record": "api.record",
    "status": "api.status",
    "UpdateResult": "api.results.status",
    "RecordResult": "api.results.status",
    "StatusResult": "api.results.status",
}

__all__ = [
    "BalanceResult",
    "CalibrationResult",
    "Cancelled",
    "CheckResult",
    "DemandForecast",
    "ExampleResult",
    "GeneticSettings",
    "HydraulicError",
    "InputError",
    "LayoutResult",
    "LeaklocError",
    "LocateResult",
    "MonitorResult",
    "NodalResult",
    "PlaceAroundResult",
    "PlacementResult",
    "PlanResult",
    "ReadingOptions",
    "RecordResult",
    "SimulationResult",
    "SizeResult",
    "StatusResult",
    "StepTestResult",
    "StudyResult",
    "UpdateResult",
    "balance",
    "calibrate",
    "check",
    "configure",
    "district_readings",
    "example",
    "init",
    "layout",
    "load",
    "locate",
    "monitor",
    "place",
    "plan",
    "record",
    "review",
    "run",
    "simulate",
    "size",
    "solve_nodal",
    "spread_demand",
    "status",
    "step_test",
    "study",
    "update",
]


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'leakloc' has no attribute {name!r}")
    return getattr(import_module(f"leakloc.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
