"""Run every example in the manual. With UPDATE_DOCS=1, rewrite what the examples print."""

import contextlib
import doctest
import inspect
import io
import os
import re
import shlex

import pytest
from manual_pages import reference, validation_table
from support import HERE
from typer.testing import CliRunner

import epimodels as em
from epimodels.cli.commands import app

ROOT = HERE.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)


def assert_current(page, text):
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(text, encoding="utf-8")
    assert page.read_text(encoding="utf-8") == text, "run UPDATE_DOCS=1 pytest tests/test_docs.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}

    def with_output(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[2], names)
        return example[1] + (f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else "")

    text = EXAMPLE.sub(with_output, text)
    if page.name == "README.md":
        table = names["table"].to_markdown(labels=names["labels"]).strip()
        text = re.sub(
            "(?s)(<!-- table -->).*(<!-- end)", lambda m: f"{m[1]}\n{table}\n{m[2]}", text
        )
        if os.environ.get("UPDATE_DOCS"):
            names["forest"].figure.savefig(ROOT / "docs" / "forest.png", dpi=100)
    assert_current(page, text)
    for line in re.findall(
        r"(?m)(?:^|\.venv/bin/)epimodels ((?:[\w-]+ example:|two-by-two ).*)", text
    ):
        done = CliRunner().invoke(app, shlex.split(line))
        assert done.exit_code == 0 and done.stdout, done.stderr
    for target in re.findall(r"\]\(([\w./-]+)", text):
        assert (page.parent / target).exists(), target


def test_the_reference_is_current():
    assert_current(ROOT / "docs" / "reference.md", reference())


def test_the_validation_table_is_current_and_agrees():
    page, table = ROOT / "docs" / "validation.md", validation_table()
    assert_current(
        page, re.sub(r"\| Analysis .*(\n\|.*)*", table, page.read_text(encoding="utf-8"))
    )
    for line in table.splitlines()[2:]:
        assert len(set(line.strip("| ").split(" | ")[1:])) == 1, line


PUBLIC = [getattr(module, name) for module in (em, em.datasets) for name in module.__all__]


@pytest.mark.parametrize("function", list(filter(inspect.isfunction, PUBLIC)))
def test_every_public_function_has_an_example_that_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = function.__name__
    example = doctest.DocTestParser().get_doctest(function.__doc__, {name: function}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", em.datasets.names())
def test_data_sets_carry_their_source(name):
    data = em.datasets.load(name)
    assert len(data) >= 8 and len(data.attrs["source"]) > 40
