"""A form's values are the command's."""

import shlex

import pytest

from leakloc.api.results.load import RESULT_CLASSES
from leakloc.app.forms import Form
from leakloc.app.tasks import TASKS
from leakloc.app.workspace import Workspace
from leakloc.cli.main import app as program
from leakloc.messages.catalogue import catalogue


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_each_option_has_a_label_of_its_own_and_each_result_a_title(task):
    assert [one.key for one in Form(task.job).fields() if not one.hint] == []
    assert task.saves in RESULT_CLASSES
    assert {f"app.result.{name}" for name in RESULT_CLASSES} <= set(catalogue("en").templates)


def test_the_terminal_reads_the_command_as_the_app_reads_the_form(tmp_path, monkeypatch):
    typed = {
        "model": ["my model.inp"],
        "pressures": ["a.csv", "l'été $HOME.csv"],
        "candidates": ["J1, J2"],
        "min_flow_m3h": ["1,5"],
        "method": ["dense"],
        "max_leaks": [""],
        "reading__heads": ["yes"],
        "reading__day_first": ["no"],
        "reading__start": ["2025-01-11 06:00"],
        "genetic__generations": ["3"],
        "calibration": ["/not/a/field"],
    }
    call = Form("locate", typed).checked(Workspace(tmp_path), tmp_path / "out")
    seen = []
    command = program.get_command(None, "run")
    monkeypatch.setattr(command, "run", lambda arguments, out, report: seen.append((arguments, str(out))))
    command.main(shlex.split(call.line())[2:], standalone_mode=False)
    assert seen == [(call.arguments(), "out")]
    arguments = call.arguments()
    assert (arguments["min_flow_m3h"], arguments["reading"].day_first, arguments["calibration"]) == (1.5, False, None)


@pytest.mark.parametrize(
    ("typed", "key"),
    [
        ({"model": []}, "model"),
        ({"reading__time_zone": ["Mars"]}, "reading__time_zone"),
        ({"genetic__population": ["-1"]}, "genetic__population"),
        ({"min_flow_m3h": ["5"], "max_flow_m3h": ["1"]}, "min_flow_m3h"),
        ({"flows": ["../flows.xlsx#Sheet"]}, "flows"),
    ],
)
def test_an_error_goes_to_its_field(tmp_path, typed, key):
    form = Form("locate", {"model": ["model.inp"], "pressures": ["a.csv"]} | typed)
    assert form.checked(Workspace(tmp_path)) is None
    assert list(form.errors) == [key]
