"""Each page's examples, run in order in a folder that has only `examples`."""

import inspect
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

import bio2if
from bio2if import reducing, tuning
from bio2if.cells.cell import Cell
from bio2if.cli import main
from bio2if.study.pipeline.settings import load_config
from support import EXAMPLE_CELL, ROOT, few_settings, reduced_example, short_traces
from test_exports import SIMULATORS, needs_simulators

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CHANGELOG = ROOT / "CHANGELOG.md"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
REDUCED = {}
# These fit, import, or start Snakemake.
SLOW_PAGES = {
    "README.md",
    "cells.md",
    "configuration.md",
    "dendrites.md",
    "neuron.md",
    "populations.md",
    "recordings.md",
    "reducing.md",
    "simulating.md",
    "study.md",
    "tutorial.md",
}
# The tutorial quotes parts of these, and its commands then run the whole files.
QUOTED = [ROOT / "examples/interneuron.yaml", ROOT / "examples/interneuron_network.py"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Pages that ask for the same reduction share it."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", None)  # main replaces it
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    real = reducing.reduce

    def whole(model, **options):
        with short_traces(), mock.patch.object(reducing, "reduce", real):
            neuron = real(model, **options)
        card = neuron.scorecard
        assert neuron.varied == (options.get("vary") or {})
        assert card["gamma"].mean() > 0.85 * card["gamma_twin"].mean()
        assert card["fi_error"] < 5
        return neuron

    def shared(cell, **options):
        if not isinstance(cell, Cell):
            return whole(cell, **options)
        asked = {k: v for k, v in options.items() if v and v not in (True, "refined")}
        asked["fast"] = options.get("fast", True)
        if (key := (cell.model_dump_json(), repr(asked))) not in REDUCED:
            with few_settings(), mock.patch.multiple(tuning, SINGLE_SPIKES=1200):
                REDUCED[key] = real(cell, **options)
        return REDUCED[key]

    monkeypatch.setattr(reducing, "reduce", shared)
    return tmp_path


def stored_reduction(cell, **_options):
    assert cell.name == reduced_example().cell.name
    return reduced_example()


def run_command(line, page, folder, monkeypatch):
    words = shlex.split(line, comments=True)
    match words:
        case ["bio2if", "reproduce", *_]:
            command = [sys.executable, "-m", *words, "--dry-run"]
            subprocess.run(command, check=True, capture_output=True)
        case ["snakemake", *_]:
            command = [sys.executable, "-m", *words, "--dry-run", "-s", ROOT / "Snakefile"]
            subprocess.run(command, check=True, capture_output=True)
        case ["bio2if", *_]:
            monkeypatch.setattr(sys, "argv", words)
            with pytest.raises(SystemExit, match=r"^0$"):
                main()
        case ["cd", name]:
            monkeypatch.chdir(folder / name)
        case ["make", *_]:  # .ci/run does these
            subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)
        case ["pip", "install", "."]:  # test_workflow.py installs the wheel
            pass
        case ["python3", "-m", "venv", "brian2-env"]:
            (folder / "brian2-env").mkdir()
        case ["brian2-env/bin/pip", "install", brian2, *_]:
            assert brian2 in (ROOT / "envs/simulators.txt").read_text("utf-8").split()
        case ["brian2-env/bin/python", *arguments]:
            run_tutorial_network(arguments)
        case _ if page.name.startswith("export"):  # test_exports.py runs them in the simulators
            assert Path(words[words.index("python") + 1]).is_file()
        case _:
            subprocess.run(line, shell=True, check=True, capture_output=True)


def run_tutorial_network(arguments):
    command = [SIMULATORS / "python", *arguments]
    finished = subprocess.run(command, check=True, capture_output=True, text=True)
    rate = float(re.search(r"Mean rate: (\S+) Hz", finished.stdout)[1])
    assert rate == pytest.approx(36, abs=2)
    for picture in pkgutil.resolve_name("draw_tutorial:PICTURES"):
        assert Path(picture).stat().st_size > 10_000


def is_quotation(text):
    return any(text in file.read_text("utf-8") for file in QUOTED)


def marks_of(page):
    marks = [pytest.mark.extended] if page.name in SLOW_PAGES else []
    if page.name == "tutorial.md":
        marks.append(needs_simulators)
    return marks


def read_yaml(text, folder):
    (file := folder / "example.yaml").write_text(text, encoding="utf-8")
    if not re.search("^channels:", text, re.MULTILINE):
        load_config([file])
    elif (cell := bio2if.load(file)).name == "my_cell":
        assert bio2if.reduce(cell, fast=False).scorecard.attrs["verdict"] == "good"


@pytest.mark.filterwarnings(
    "error::bio2if.Assumption", "ignore:.*without its TABLEs", "ignore:soma is fitted to its traces"
)
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=marks_of(page))
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_examples(page, folder, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    if page.name.startswith("export"):  # each opens with the reduction that the README makes
        monkeypatch.setattr(reducing, "reduce", stored_reduction)
    names = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "text" or is_quotation(text):  # text is what a command prints
            continue
        if language == "python":
            exec(text, names)
        elif language == "yaml":
            read_yaml(text, folder)
        elif language == "mermaid":
            continue  # a diagram
        elif language == "snakemake":
            (folder / "Snakefile").write_text(text.replace("bio2if/", f"{ROOT}/"))
            shutil.copy(EXAMPLE_CELL, "cell.yaml")
            command = [sys.executable, "-m", "snakemake", "--dry-run", "study_all"]
            subprocess.run(command, check=True, capture_output=True)
        else:
            assert language == "sh"
            for line in text.splitlines():
                run_command(line, page, folder, monkeypatch)


def test_the_tutorial_quotes_its_examples_as_they_are():
    blocks = BLOCK.findall((ROOT / "docs/tutorial.md").read_text("utf-8"))
    assert [language for language, text in blocks if is_quotation(text)] == ["yaml", "python"]


def public_calls():
    """Yield each name on the API page, with its object and the arguments that the page gives."""
    for section in (ROOT / "docs/api.md").read_text("utf-8").split("\n## ")[1:]:
        home = section.split("`")[1]
        for name, arguments in re.findall(r"^\| `([\w.]+)(?:\((.*?)\))?`", section, re.MULTILINE):
            path = f"{home}.{name}"
            yield path, pkgutil.resolve_name(path), re.findall(r"\w+", arguments)


def test_the_api_page_has_the_package_and_true_signatures():
    for _, target, given in public_calls():
        assert not given or [x for x in inspect.signature(target).parameters if x in given] == given
    assert {f"bio2if.{name}" for name in bio2if.__all__} <= {x for x, *_ in public_calls()}


def test_help_has_every_argument_and_an_example():
    """The examples run as doctests."""
    for path, target, _ in public_calls():
        if isinstance(target, type) and issubclass(target, Exception):
            continue
        text = inspect.getdoc(target)
        section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
        explained = set(re.findall(r"\w+", " ".join(re.findall(r"^\S.*(?=\n )", section, re.M))))
        assert explained == inspect.signature(target).parameters.keys() - {"self"}, path
        assert ">>> " in text.partition("Examples\n--------\n")[2], path


def test_the_readme_has_the_figures_of_the_pages(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    assert pkgutil.resolve_name("update:readme")() == PAGES[0].read_text("utf-8"), "run `make docs`"


def test_each_equation_has_a_function_that_names_it_a_rule_and_a_test():
    tests = "".join(file.read_text("utf-8") for file in (ROOT / "tests").glob("test_*.py"))
    rules = (ROOT / "workflow/rules/cases.smk").read_text("utf-8")
    row = r"^\| [\d., ]+ \|([\d ,to]*)\|.*?\| `(.*?)` \| `(\w+)` \| `(\w+)` \|"
    covered = set()
    for numbers, name, rule, test in re.findall(
        row, (ROOT / "docs/method.md").read_text("utf-8"), re.M
    ):
        first, *_, last = [int(x) for x in re.findall(r"\d+", numbers) or [0]] * 2
        covered |= set(range(first, last + 1))
        named = re.findall(r"\d+", pkgutil.resolve_name(f"bio2if.{name}").__doc__)
        assert not first or str(first) in named, name
        assert (f"rule {rule}:" in rules, f"def {test}(" in tests) == (True, True), test
    assert covered == set(range(31))


def test_the_changelog_opens_with_this_version():
    versions = re.findall(r"^## (\S+)", CHANGELOG.read_text("utf-8"), re.MULTILINE)
    assert versions[0] == bio2if.__version__
    assert f"\nversion: {versions[0]}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_each_assumption_of_an_export_has_its_test():
    tests = "".join(file.read_text("utf-8") for file in (ROOT / "tests").glob("test_export*.py"))
    for page in (ROOT / "docs").glob("export-*.md"):
        names = re.findall(r"`(test_\w+)`", page.read_text("utf-8"))
        assert names, page.name
        assert [name for name in names if f"def {name}(" not in tests] == []


def test_links_lead_somewhere():
    for page in (*PAGES, CHANGELOG):
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                heads = re.findall("^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in heads], page
