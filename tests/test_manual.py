"""What can be checked of the manual without running it. `scripts/manual.py` runs it."""

import json
import re
import tomllib

import click
import pytest

from leakloc.cli.main import COMMANDS, app
from scripts import manual, reference
from scripts.manual import PAGES, ROOT, blocks

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def command(name):
    return app.get_command(click.Context(app), name)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8"))


@pytest.fixture(scope="module")
def flags():
    """Those of the commands, and those that the benchmarks declare or name."""
    parameters = [
        one for each in (app, *map(command, ("app", *COMMANDS))) for one in each.get_params(click.Context(each))
    ]
    benchmarks = "".join(path.read_text("utf-8") for path in (ROOT / "benchmarks").glob("*.py"))
    return {flag for one in parameters for flag in (*one.opts, *one.secondary_opts)} | {
        *re.findall(r"--[a-z][a-z-]+", benchmarks)
    }


def test_the_reference_is_current():
    assert reference.PAGE.read_text("utf-8") == reference.reference(), "Run `python scripts/reference.py`."


def test_every_command_is_run_by_some_page():
    run = [block for page in PAGES for block in blocks(page) if not block.skipped_because]
    assert {words[1] for block in run for words in block.commands} >= set(COMMANDS)


def test_every_page_is_listed_on_the_first():
    listed = re.findall(r"\]\(([\w-]+\.md)", (ROOT / "docs" / "README.md").read_text("utf-8"))
    assert {page.name for page in PAGES} - {"README.md"} <= set(listed)


@each_page
def test_blocks_are_well_formed_even_where_they_are_not_run(page):
    parsers = {"json": json.loads, "toml": tomllib.loads, "python": lambda text: compile(text, page.name, "exec")}
    for block in blocks(page):
        parsers.get(block.language, str)(block.text)
        for program, *words in block.commands:
            assert program == "leakloc" or block.skipped_because, f"{block.place} needs <!-- not run: REASON -->"
            if program == "leakloc" and words[0] in COMMANDS:
                command(words[0]).make_context(words[0], words[1:])


@each_page
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], path


@each_page
def test_the_flags_and_the_source_files_that_are_named_exist(page, flags):
    quoted = [text for text in re.findall(r"`([^`]+)`", prose(page)) if not text.startswith(("pip ", "ruff "))]
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", " ".join(quoted))) <= flags
    text = page.read_text("utf-8")
    paths = re.findall(r"\b(?:[a-z_]+/)+[a-z_]+\.(?:py|po|sh)\b", text)
    paths += [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.(\w+)", text)]
    ours = [path for path in paths if path.split("/")[0] not in ("tools", "shared")]  # those are beside the checkout
    assert not [path for path in ours if not any((folder / path).exists() for folder in (ROOT, ROOT / "leakloc"))]


@pytest.mark.parametrize(
    ("text", "has_run", "words"),
    [
        ("```\nleakloc balance volumes.xlsx\n```", True, " s  page.md:1"),
        ("```\nleakloc balance nowhere.xlsx\n```", False, "status 2"),
        ("```python\nfirst = 1\n```\n\n```python\nassert first == 2\n```", False, "FAILED   page.md:5"),
        ("```\npip install .\n```", False, "Mark the block"),
        ("<!-- not run: it installs -->\n```\npip install .\n```", True, "skipped  page.md:2: it installs"),
    ],
)
def test_a_page_runs_or_says_where_it_fails(tmp_path, text, has_run, words):
    (tmp_path / "page.md").write_text(text)
    outcome, report = manual.run_page(tmp_path / "page.md")
    assert outcome == has_run and words in report
