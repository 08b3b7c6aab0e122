import dataclasses
import inspect
import pickle
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import leakloc
from leakloc import GeneticSettings, InputError, ReadingOptions
from leakloc.api import options as job_options
from leakloc.cli.main import COMMANDS
from leakloc.inference.settings import load_settings
from leakloc.messages import speaking
from leakloc.messages.catalogue import catalogue
from leakloc.options import declared

FUNCTIONS = {job: job for job in COMMANDS.values()} | {"nodal": "solve_nodal", "demands": "spread_demand"}
NO_OPTIONS = {"progress", "lang", "out"}


def model_of(job):
    module = import_module(f"leakloc.api.options.{job}")
    (model,) = (one for one in vars(module).values() if inspect.isclass(one) and one.__module__ == module.__name__)
    return model


def test_every_model_has_its_function():
    assert {path.stem for path in Path(job_options.__file__).parent.glob("[a-z]*.py")} == {*FUNCTIONS, "common", "app"}


@pytest.mark.parametrize("job", FUNCTIONS)
def test_a_signature_shows_the_options_and_defaults_of_its_model(job):
    parameters = inspect.signature(getattr(leakloc, FUNCTIONS[job])).parameters
    shown = {name: dataclasses.MISSING if one.default is one.empty else one.default for name, one in parameters.items()}
    assert shown["lang"] is None
    assert {name: shown[name] for name in shown.keys() - NO_OPTIONS} == {
        name: option.default for name, option in declared(model_of(job)).items()
    }


def test_messages_name_only_options_that_exist():
    models = [*map(model_of, [*FUNCTIONS, "app"]), ReadingOptions, GeneticSettings, leakloc.DemandForecast]
    known = {name for model in models for name in declared(model)} | NO_OPTIONS | {"report"}
    wordings = " ".join(form for forms in catalogue("en").templates.values() for form in forms)
    assert set(re.findall(r"\{@(\w+)", wordings)) <= known


def test_the_public_options_are_plain_values():
    reading = ReadingOptions(flow_unit="l/s", day_first=True)
    assert pickle.loads(pickle.dumps(reading)) == reading == ReadingOptions(flow_unit="L/s", day_first=True)
    assert dataclasses.replace(reading, day_first=None) == ReadingOptions(flow_unit="L/s")
    assert len({GeneticSettings(population=np.int64(8), mutation="Non uniform"), GeneticSettings()}) == 2
    with pytest.raises(InputError, match="flow_unit must be one of L/s"):
        dataclasses.replace(reading, flow_unit="bar")
    with pytest.raises(dataclasses.FrozenInstanceError):
        reading.heads = True
    with pytest.raises(TypeError, match="populaton"):
        GeneticSettings(populaton=3)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"seed": True}, "seed must be a whole number, not True."),
        ({"max_leaks": "3"}, "max_leaks must be a whole number, not '3'."),
        ({"leak_exponent": 3.5, "lang": "fr"}, "leak_exponent doit être compris entre 0 et 2,5, et non 3,5."),
        ({"reading": "bar"}, "reading must be leakloc.ReadingOptions(...), not 'bar'."),
        ({"settings": 3}, "settings must be the path of a TOML file or a dictionary, not 3."),
        ({"lang": "de"}, "There is no language 'de'. Choose from en, fr."),
    ],
)
def test_a_wrong_argument_is_refused_before_any_file_is_read(wrong, message):
    with pytest.raises(InputError) as refusal:
        leakloc.run("absent.inp", "absent.csv", **wrong)
    assert str(refusal.value) == message


def test_an_unknown_language_in_the_environment_is_refused(monkeypatch):
    monkeypatch.setenv("LEAKLOC_LANG", "de")
    with pytest.raises(InputError, match="LEAKLOC_LANG is 'de'"):
        leakloc.balance("absent.xlsx")


def test_a_result_speaks_the_language_of_its_call(village):
    assert "Aucune fuite" in leakloc.simulate(village, "J1", hours=2, lang="fr").summary()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[valves]\nmin = 3", "Sa place est sous [roughness] ou sous [roughness.group]."),
        ("where = 'x'", "la clé « where » n'existe pas"),
        ("[[roughness.group]]\nname = 1\n[[roughness.group]]\nname = 2\nkeep = 1", "group[2].keep doit être true ou"),
        ("losses = 4", "losses doit être une section, comme [losses], et non 4."),
        ("fit = []", "fit est une liste vide"),
        ("\nfit = 0,5", "à la ligne 2"),
    ],
)
def test_a_wrong_key_is_named_with_its_file(text, message, tmp_path):
    (tmp_path / "calage.toml").write_text(text)
    with speaking("fr"), pytest.raises(InputError, match=r"calage\.toml") as refusal:
        load_settings(tmp_path / "calage.toml")
    assert message in str(refusal.value).replace("\xa0", " ")
