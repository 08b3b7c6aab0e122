"""Find leaks in water networks from an EPANET model and a few pressure loggers.

Only the names exported here are public. They load on first use, so that importing leakloc is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from leakloc.errors import HydraulicError, InputError, LeaklocError
from leakloc.evolution.settings import GeneticSettings
from leakloc.measurements.options import ReadingOptions
from leakloc.version import __version__ as __version__

if TYPE_CHECKING:
    from leakloc.api.balance import BalanceResult, balance
    from leakloc.api.calibrate import CalibrationResult, calibrate
    from leakloc.api.check import CheckResult, check
    from leakloc.api.demands import DemandForecast, spread_demand
    from leakloc.api.example import ExampleResult, example
    from leakloc.api.layout import LayoutResult, layout
    from leakloc.api.locate import LocateResult, locate
    from leakloc.api.monitor import MonitorResult, monitor
    from leakloc.api.nodal import NodalResult, solve_nodal
    from leakloc.api.place import PlacementResult, place
    from leakloc.api.simulate import SimulationResult, simulate
    from leakloc.api.size import SizeResult, size
    from leakloc.api.step_test import StepTestResult, step_test
    from leakloc.api.study import StudyResult, study

# Public name -> the module under leakloc.api that holds it.
_EXPORTS: dict[str, str] = {
    "PlacementResult": "place",
    "place": "place",
    "StudyResult": "study",
    "study": "study",
    "LayoutResult": "layout",
    "layout": "layout",
    "StepTestResult": "step_test",
    "step_test": "step_test",
    "MonitorResult": "monitor",
    "monitor": "monitor",
    "BalanceResult": "balance",
    "balance": "balance",
    "LocateResult": "locate",
    "locate": "locate",
    "CalibrationResult": "calibrate",
    "calibrate": "calibrate",
    "CheckResult": "check",
    "check": "check",
    "DemandForecast": "demands",
    "spread_demand": "demands",
    "NodalResult": "nodal",
    "solve_nodal": "nodal",
    "ExampleResult": "example",
    "example": "example",
    "SimulationResult": "simulate",
    "simulate": "simulate",
    "SizeResult": "size",
    "size": "size",
}

__all__ = [
    "BalanceResult",
    "CalibrationResult",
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
    "PlacementResult",
    "ReadingOptions",
    "SimulationResult",
    "SizeResult",
    "StepTestResult",
    "StudyResult",
    "balance",
    "calibrate",
    "check",
    "example",
    "layout",
    "locate",
    "monitor",
    "place",
    "simulate",
    "size",
    "solve_nodal",
    "spread_demand",
    "step_test",
    "study",
]


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'leakloc' has no attribute {name!r}")
    return getattr(import_module(f"leakloc.api.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
