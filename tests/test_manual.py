"""The manual's examples run, it lists every key, option and reason code, and its links lead somewhere."""

import doctest
import inspect
import re
import shlex
from importlib.resources import files
from typing import get_args

import pytest
import typer.main
from pydantic import BaseModel

import flowdispatch
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.cli.main import app
from flowdispatch.shop.messages.reasons import ENGLISH_BY_CODE
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings.sections import Settings
from tests.support.command import run_in_process
from tests.support.paths import DOCS, ROOT

PAGES_WITH_COMMANDS = [
    "planner/plan-from-a-spreadsheet.md",
    "reference/command-line.md",
    "reference/examples.md",
    "reference/floor-rules.md",
    "reference/import.md",
    "reference/tables.md",
]


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name):
    """Return the language, file name and text of each fenced block."""
    return re.findall(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page(name), re.MULTILINE | re.DOTALL)


def keys(annotation):
    """Return the keys of a model, and of all models within it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields.items()
        return {key for name, field in fields for key in {field.alias or name, *keys(field.annotation)}}
    return {key for inner in get_args(annotation) for key in keys(inner)}


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("name", PAGES_WITH_COMMANDS)
def test_the_commands_on_a_page_print_what_it_shows(name, tmp_path):
    assert any(language == "console" for language, *_ in blocks(name))
    for language, file, text in blocks(name):
        if file:
            (tmp_path / file).write_text(text, encoding="utf-8")
        for example in re.split(r"^\$ flowdispatch ", text, flags=re.MULTILINE)[1:] if language == "console" else ():
            command, *shown = example.splitlines()
            done = run_in_process(tmp_path, *shlex.split(command))
            assert done.returncode == 0, done.stderr
            printed = [line.split() for line in done.stdout.splitlines()]
            assert [line for line in shown if line.split() not in printed] == [], done.stdout


@pytest.mark.usefixtures("kernels")
def test_the_python_on_its_page_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_in_process(tmp_path, "init", "--example", "bushings-whole").returncode == 0
    session = "\n".join(text for language, _, text in blocks("reference/python.md") if language == "pycon")
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(session, {}, "python", None, 0))
    assert tried and not failed


@pytest.mark.usefixtures("kernels")
def test_every_public_name_of_the_python_api_is_on_its_page():
    problem = flowdispatch.from_times([[1]])
    comparison = flowdispatch.compare(problem, ["fcfs"])
    names = {name for each in (flowdispatch, problem, comparison, comparison.best) for name in dir(each)}
    for function in (flowdispatch.load, flowdispatch.from_times, flowdispatch.solve, flowdispatch.compare):
        names |= set(inspect.signature(function).parameters)
    shown = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page("reference/python.md")))))
    assert {name for name in names if not name.startswith("_")} - shown == set()


def test_the_shop_file_on_its_page_loads():
    [(_, file, text)] = blocks("reference/shop-file.md")
    shop, settings = parse_shop_file(text.encode(), file)
    assert (shop.name, settings.solver.time_limit) == ("bushings", 0.5)


def test_the_starting_file_loads_with_every_option_switched_on():
    text = files("flowdispatch.config").joinpath("starter.toml").read_text()
    shop, settings = parse_shop_file(re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", text).encode(), "shop.toml")
    assert shop.shifts and shop.holidays and settings.mqtt.broker


def test_every_key_of_the_shop_file_is_on_its_page():
    text = page("reference/shop-file.md") + page("reference/floor-rules.md")
    listed = {*re.findall(r"(?m)^\| `(\w+)`", text), *re.findall(r"(?m)^#+ `\[+(?:\w+\.)?(\w+)", text)}
    # These pages have tables of other things too.
    more = page("reference/signals.md") + page("reference/opcua.md") + page("reference/sparkplug.md")
    named = {*re.findall(r"(?m)^\| `(\w+)`", more), *re.findall(r"(?m)^#+ `\[+(?:\w+\.)*(\w+)", more)}
    assert listed | (named & keys(Settings)) == keys(Shop) | keys(Settings)


@pytest.mark.parametrize("command", ["solve", "compare", "init", "check", "watch", "schema"])
def test_every_option_is_on_its_page(command):
    parameters = typer.main.get_command(app).commands[command].params
    flags = {flag for parameter in parameters for flag in parameter.opts if flag.startswith("--")}
    assert flags and flags <= set(re.findall(r"`(--[\w-]+)", page("reference/command-line.md")))


def test_every_reason_code_is_on_its_page_with_its_wording():
    rows = re.findall(r"(?m)^\| `(\w+)` \| (.*) \|$", page("reference/reason-codes.md").partition("| code |")[2])
    assert dict(rows) == ENGLISH_BY_CODE


def test_the_index_lists_every_page():
    pages = {str(file.relative_to(DOCS)) for file in DOCS.rglob("*.md")} - {"README.md"}
    assert pages - set(re.findall(r"\]\((.*?)\)", page("README.md"))) == set()


def test_every_link_leads_somewhere():
    broken = []
    for source in [*ROOT.glob("*.md"), *DOCS.rglob("*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", source.read_text(encoding="utf-8")):
            target = source.parent / file if file else source
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{source.name} links to {file}#{anchor}")
    assert broken == []


def test_every_source_file_that_the_manual_names_exists():
    text = "".join(file.read_text(encoding="utf-8") for file in [*ROOT.glob("*.md"), *DOCS.rglob("*.md")])
    named = set(re.findall(r"`((?:shop|solver|sim|adapters|analysis|daemon|cli|tests|benchmarks)/[\w./-]*)`", text))
    assert named
    assert {path for path in named if not (ROOT / path).exists()} == set()


def anchors(file):
    headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
