"""Write a command's results to the files that its flags name."""

import io
from dataclasses import replace
from typing import Any

from epimodels.errors import InputError, listing
from epimodels.imports import load
from epimodels.paths import as_path, write_atomically
from epimodels.reporting.report import report
from epimodels.results.result import Result

_SUFFIXES = {"output": (".docx", ".xlsx", ".tex", ".html"), "plot": (".png", ".pdf", ".svg")}
_DOTS_PER_INCH = 300


def check_paths(given: dict[str, Any]) -> None:
    """Before any work is done."""
    paths = {name: as_path(given[name]) for name in ("file", "report", *_SUFFIXES) if name in given}
    for name, suffixes in _SUFFIXES.items():
        if name in paths and paths[name].suffix.lower() not in suffixes:
            raise InputError(f"--{name} writes {listing(suffixes)} files; end its name in one")
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError(
            "--report, --output or --plot names the data file or another of them, and would "
            "overwrite it; choose another name"
        )


def presented(results: dict[str, Result], given: dict[str, Any]) -> dict[str, Result]:
    """With the digits, labels and title asked for, in whatever way they are then written."""
    if not all("=" in item for item in given.get("labels", ())):
        raise InputError("--labels takes NAME=TEXT, such as 'sex=Sex' or 'sex=1=Female'")
    labels, last = dict(item.rsplit("=", 1) for item in given.get("labels", ())), list(results)[-1]
    titles = {last: given.get("title")}
    return {
        name: replace(
            each, _content=each._content.presented(given.get("digits"), labels, titles.get(name))
        )
        for name, each in results.items()
    }


def save(results: list[Result], given: dict[str, Any]) -> None:
    if "report" in given:
        report(results, given["report"])
    if "output" in given:
        _save_tables(results, given["output"])
    if "plot" in given:
        load("matplotlib").use("Agg")
        figure: Any = results[-1].plot(title=given.get("title")).figure
        image, kind = io.BytesIO(), as_path(given["plot"]).suffix[1:].lower()
        figure.savefig(image, format=kind, dpi=_DOTS_PER_INCH)
        write_atomically(given["plot"], image.getvalue())


def _save_tables(results: list[Result], path: str) -> None:
    """A workbook holds the last result, and the other formats all of them."""
    suffix = as_path(path).suffix.lower()
    if suffix == ".xlsx":
        results[-1].to_excel(path)
    elif suffix != ".docx":
        texts = (each.to_latex() if suffix == ".tex" else each.to_html() for each in results)
        start = '<meta charset="utf-8">\n' * (suffix == ".html")
        write_atomically(path, (start + "\n".join(texts)).encode("utf-8", "replace"))
    elif len(results) == 1:
        results[0].to_word(path)
    else:
        report(results, path)
