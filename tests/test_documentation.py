"""The examples, and the code in the README, the manual and the docstrings."""

import doctest
import importlib
import inspect
import runpy
import shutil

import nbclient
import nbformat
import numpy as np
import pytest

import mixopt
import reductions
from tests.release import surface
from tests.support import ROOT

PRINTS = {
    "budget": "0.5 per step, within the limit 0.5",
    "cross_check": "look for a bias",
    "deploy_a_tree": "CASE\n    WHEN",
    "family_of_rules": "were screened",
    "maintenance": "2.488756",
    "lost_sales": "improved",
    "frozen_lake": "improved",
    "paper_experiments": "533.60    533.61",
    "reduction": "of 5? No.",
    "sepsis": "base       truly gives 0.78",
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/data", tmp_path / "examples/data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_each_example_runs(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert PRINTS[script.stem] in capsys.readouterr().out


def test_the_notebook_shows_its_tables_plots_and_pages_in_a_fresh_kernel(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    shown = {
        cell.id: cell.outputs[-1].get("data", {})
        for cell in notebook.cells
        if cell.cell_type == "code" and cell.outputs
    }
    assert "<table>" in shown["compare"]["text/html"]
    assert "image/png" in shown["picture"]
    assert "<iframe" in shown["page"]["text/html"]


PAGES = [
    p
    for p in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md")))
    if ">>>" in p.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_each_page_prints_what_it_shows(page):
    text = page.read_text("utf-8").replace("```", "")
    test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(test) == (0, len(test.examples))


WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in ("mixopt", "reductions")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_each_docstring_prints_what_it_shows(name):
    names = {"mixopt": mixopt, "reductions": reductions, "np": np}
    failed, attempted = doctest.testmod(importlib.import_module(name), globs=names)
    assert attempted and not failed


@pytest.mark.parametrize("module", surface.MODULES)
def test_public_names_have_docstrings_and_readable_signatures(module):
    package = importlib.import_module(module)
    for public in (getattr(package, name) for name in package.__all__):
        if inspect.isclass(public) or inspect.isfunction(public):
            assert public.__doc__ and not public.__doc__.startswith(f"{public.__name__}("), public
            members = vars(public) if inspect.isclass(public) else {}
            for name in (name for name, value in members.items() if hasattr(value, "__get__")):
                assert name[0] == "_" or inspect.getdoc(getattr(public, name)), (public, name)
        if inspect.isfunction(public):
            assert "numpy." not in str(inspect.signature(public)), public
