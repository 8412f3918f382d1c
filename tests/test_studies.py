"""Run the worked studies and check their pages, which UPDATE_DOCS=1 rewrites."""

import ast
import os
import runpy
import zipfile

import pytest
from support import HERE, printed_as
from test_docs import assert_current

import epimodels as em

STUDIES = HERE.parent / "docs" / "studies"
pytestmark = pytest.mark.filterwarnings("ignore::epimodels.EpiWarning")

# What each source printed: the item and its row, what that is, and the figure.
PUBLISHED = {
    "what_if": [
        ("Chapter 12, weighting", ("qsmk", "Unweighted"), "Crude difference, kg", "2.5"),
        ("Chapter 12, weighting", ("qsmk", "Weighted"), "Weighted difference, kg", "3.4"),
        ("Chapter 12, weighting", ("qsmk", "And for censoring"), "With censoring weights", "3.5"),
        (
            "Chapter 13, standardization",
            ("mean", "qsmk=0"),
            "Standardized mean, continuing",
            "1.66",
        ),
        ("Chapter 13, standardization", ("mean", "qsmk=1"), "Standardized mean, quitting", "5.18"),
        ("Chapter 17, unadjusted", ("survival", "qsmk=0"), "Survival, continuing", "0.820"),
        ("Chapter 17, unadjusted", ("survival", "qsmk=1"), "Survival, quitting", "0.762"),
        ("Chapter 17, weighted", ("survival", "qsmk=0"), "Weighted survival, continuing", "0.805"),
        ("Chapter 17, weighted", ("survival", "qsmk=1"), "Weighted survival, quitting", "0.807"),
    ]
}


def shown(name, heading, item, labels):
    if isinstance(item, em.Result):
        return item.to_markdown(labels=labels).strip()
    file = f"{name}-{heading.lower().replace(',', '').replace(' ', '-')}.png"
    if os.environ.get("UPDATE_DOCS"):
        item.figure.savefig(STUDIES / file, dpi=90)
    assert (STUDIES / file).exists()
    return f"![{heading}]({file})"


def beside_the_source(paper, figures):
    lines = ["| | Published | Here |", "|---|--:|--:|"]
    for heading, labels, what, published in figures:
        estimate = paper[heading][labels].estimate
        printed_as(estimate, published)
        lines.append(f"| {what} | {published} | {estimate:.4f} |")
    return "\n".join(lines)


@pytest.mark.parametrize("script", sorted(STUDIES.glob("*.py")), ids=lambda script: script.stem)
def test_the_script_makes_what_its_page_shows(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, name = script.read_text("utf-8"), script.stem
    loops = (ast.For, ast.While, ast.comprehension)
    assert not any(isinstance(node, loops) for node in ast.walk(ast.parse(source)))
    made = runpy.run_path(str(script))
    with zipfile.ZipFile(f"{name}.docx") as document:
        assert all(
            heading in document.read("word/document.xml").decode() for heading in made["paper"]
        )

    title, introduction = made["__doc__"].strip().split("\n\n", 1)
    code = source.split('"""', 2)[2].strip()
    parts = [f"# {title}", f"{introduction} [This script]({script.name}) writes the Word file."]
    parts.append(f"```python\n{code}\n```")
    for heading, item in made["paper"].items():
        parts += [f"## {heading}", shown(name, heading, item, made["labels"])]
    if name in PUBLISHED:
        parts += ["## Beside the book", beside_the_source(made["paper"], PUBLISHED[name])]
    assert_current(script.with_suffix(".md"), "\n\n".join(parts) + "\n")
