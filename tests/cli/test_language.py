import ctypes
import re
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from leakloc.cli import language
from leakloc.cli.main import COMMANDS, app
from leakloc.messages.catalogue import catalogue

UNSET = dict.fromkeys(("LEAKLOC_LANG", "LC_ALL", "LC_MESSAGES", "LANG"))


def invoke(words, **environment):
    return CliRunner().invoke(app, words.split(), env=UNSET | environment)


@pytest.mark.parametrize("command", ["", "app", *COMMANDS])
def test_help_is_wholly_in_french(command):
    french = invoke(f"{command} --help --lang fr").output
    assert french.startswith("Utilisation")
    assert not re.search(r"\b(the|of|and|default|required|FILE|DIR)\b", french)
    assert french == invoke(f"--lang=fr {command} -h").output == invoke(f"{command} -h", LEAKLOC_LANG="fr_DZ").output


def test_every_option_has_its_help_and_every_help_its_option():
    templates, used = catalogue("en").templates, set()
    for name, job in {"app": "app", **COMMANDS}.items():
        for offer in app.get_command(None, name).offers:
            codes = [f"help.{job}.{offer.option.name}", f"help.{offer.option.name}"]
            found = [code for code in codes if code in templates]
            assert found, codes
            used |= {found[0], f"help.{job}.no_{offer.option.name}"}
    frame = re.compile(r"help\.(group\..*|program|usage|heading|default|required|repeatable|lang|help|version)")
    assert [
        code for code in templates if code.startswith("help.") and code not in used and not frame.fullmatch(code)
    ] == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run a.inp", "Il manque l'argument PRESSIONS"),
        ("place a.inp", "Il manque l'option --count"),
        ("place a.inp b.inp --count 2", "Un argument de trop : b.inp"),
        ("rnu", "Vouliez-vous dire « run »"),
        ("--verison", "Vouliez-vous dire « --version »"),
        ("run a b --sed 1", "L'option --sed n'existe pas. Vouliez-vous dire « --seed »"),
        ("run a b --seed", "--seed attend une valeur"),
        ("run a b --heads=1", "--heads ne prend pas de valeur"),
        ("run a b --seed x", "--seed doit être un nombre entier, et non « x »"),
        ("run a b --zone-probability 1,5", "--zone-probability doit être compris entre 0,1 et 0,999, et non 1,5"),
        ("run a b --logger-time-zone UTC", "--logger-time-zone demande --time-zone"),
        ("size a b --population 1", "--population doit être au moins égal à 2"),
        ("size a b --allowance 150 --inhabitants 1,500", "--inhabitants doit être un nombre, et non « 1,500 »"),
        ("size a b --inhabitants 1500", "Il faut aussi --allowance"),
        ("place a --count 2 --flows P1 --no-meters", "soit --meters, soit --no-meters"),
    ],
)
def test_a_usage_error_is_one_line_of_french(words, message):
    done = invoke(f"--lang fr {words}")
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr.replace("\xa0", " ")


@pytest.mark.parametrize(
    ("command", "name", "value", "typed"),
    [
        ("run", "min_flow_m3h", None, "--min-flow"),
        ("run", "day_first", "False", "--month-first"),
        ("run", "model_start", "Sunday 06:00", '--model-start "Sunday 06:00"'),
        ("run", "pressures", None, "PRESSURES"),
        ("monitor", "pressures", None, "--pressures"),
        ("place", "levels", "False", "--no-levels"),
        ("place", "leak_m3h", "5", "--leak-flow 5"),
    ],
)
def test_an_option_is_spelt_as_its_command_takes_it(command, name, value, typed):
    assert app.get_command(None, command).spelling(name, value) == typed


def test_the_flag_wins_over_the_variable_and_an_unknown_language_is_refused():
    assert invoke("-h --lang en", LEAKLOC_LANG="fr").output.startswith("Usage")
    for done, name in ((invoke("-h", LEAKLOC_LANG="de"), "LEAKLOC_LANG is 'de'"), (invoke("run --lang de"), "'de'")):
        assert (done.exit_code, name in done.stderr) == (2, True)


def test_a_french_system_gets_a_hint_until_a_language_is_chosen():
    done = invoke("--version", LANG="fr_FR.UTF-8")
    assert ("--lang fr" in done.stderr, done.stderr.count("\n"), done.stdout.count("\n")) == (True, 1, 1)
    assert not invoke("--version --lang en", LANG="fr_FR.UTF-8").stderr
    assert not invoke("--version", LANG="fr_FR.UTF-8", LEAKLOC_LANG="en").stderr
    assert not invoke("--version", LANG="fr_FR.UTF-8", LC_ALL="de_DE").stderr


def test_windows_is_asked_for_its_language(monkeypatch):
    for name in UNSET:
        monkeypatch.delenv(name, raising=False)
    kernel = SimpleNamespace(GetUserDefaultUILanguage=lambda: 0x040C)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(language, "sys", SimpleNamespace(platform="win32"))
    assert "--lang fr" in language.language_hint()
