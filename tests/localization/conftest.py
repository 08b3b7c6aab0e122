from contextlib import ExitStack
from functools import cache

import pytest

from leakloc.hydraulics.model import load_model
from leakloc.localization.case import Workbench
from leakloc.measurements.survey import load_survey


@pytest.fixture(scope="module")
def logged(shared):
    """Opens a reference network by its name, and gives it with its loggers and meters."""
    with ExitStack() as stack:

        @cache
        def opened(name):
            folder = shared / "leak-cases" / name
            bench, case = stack.enter_context(Workbench(load_model(folder / "model.inp"))), folder / "field-00"
            return bench, load_survey(bench.network, case / "pressures.csv", case / "flows.csv").current.sensors

        yield opened
