"""The counts of a table, checked."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from epimodels.arguments import number, positive, whole
from epimodels.errors import InputError
from epimodels.results.output.display import Section, count_text, count_texts, section
from epimodels.results.result import Content, Result

MAX_COUNT = 1e12
DESIGNS = ("cohort", "case-control", "cross-sectional")
PERSON_TIME = "person-time"
INTERVALS = ("wald", "score", "exact", "mid-p")


def count(name: str, value: Any) -> float:
    """A float, so that products of counts in the billions cannot overflow."""
    if whole(name, value) > MAX_COUNT:
        raise InputError(f"{name} must be at most {MAX_COUNT:g}; got {value}")
    return float(value)


def checked_correction(value: Any) -> float:
    correction = number("correction", value, minimum=0)
    if correction > 10 or 0 < correction < 1e-12:
        raise InputError(f"correction must be 0 or a small number such as 0.5; got {value}")
    return correction


class Labels(NamedTuple):
    exposed: str = "exposed"
    unexposed: str = "unexposed"
    versus: str = "exposed vs unexposed"


class Cells(NamedTuple):
    """a and b are exposed with and without the outcome; c and d unexposed."""

    a: float
    b: float
    c: float
    d: float

    @staticmethod
    def checked(values: Any, where: str = "") -> "Cells":
        return Cells(*(count(f"{where}cell {n}", v) for n, v in zip("abcd", values, strict=True)))

    @property
    def sizes(self) -> tuple[float, float]:
        return self.a + self.b, self.c + self.d

    def section(self, labels: Labels, design: str, letters: bool = False) -> Section:
        def cell(letter: str) -> str:
            return f"{letter} = " * letters + count_text(getattr(self, letter))

        a, b, c, d = self
        others = "Controls" if design == "case-control" else "Non-cases"
        rows = [
            [labels.exposed, cell("a"), cell("b"), count_text(a + b)],
            [labels.unexposed, cell("c"), cell("d"), count_text(c + d)],
            ["total", *map(count_text, (a + c, b + d, a + b + c + d))],
        ]
        return section("", ["", "Cases", others, "Total"], rows)


class RateCells(NamedTuple):
    """a cases in t1 of exposed person-time; c cases in t0 of unexposed."""

    a: float
    t1: float
    c: float
    t0: float

    @staticmethod
    def checked(values: Any, where: str = "", may_be_empty: bool = False) -> "RateCells":
        checked: list[float] = []
        for group, cases, time in zip(Labels(), values[::2], values[1::2], strict=False):
            cases, name = count(f"{where}cases_{group}", cases), f"{where}time_{group}"
            empty = may_be_empty and cases == 0 and number(name, time) == 0
            checked += [cases, 0.0 if empty else positive(name, time)]
        return RateCells(*checked)

    @property
    def sizes(self) -> tuple[float, float]:
        return self.t1, self.t0

    def section(self, labels: Labels, design: str, letters: bool = False) -> Section:
        times = [f"{t:,.10g}" for t in self.sizes] if letters else count_texts(self.sizes)
        texts = count_text(self.a), times[0], count_text(self.c), times[1]
        cells = [f"{k} = " * letters + text for k, text in zip(self._fields, texts, strict=True)]
        rows = [[labels.exposed, *cells[:2]], [labels.unexposed, *cells[2:]]]
        return section("", ["", "Cases", "Person-time"], rows)


@dataclass(frozen=True, eq=False, repr=False)
class TableResult(Result):
    """A result that remembers its counts, so that it can be a stratum of `mantel_haenszel`."""

    _cells: Cells | RateCells
    _design: str

    def _details(self) -> dict[str, Any]:
        return {"table": {"cells": list(self._cells), "design": self._design}}

    @classmethod
    def _restored(cls, content: Content, details: dict[str, Any]) -> "TableResult":
        make = RateCells if details["design"] == PERSON_TIME else Cells
        return cls(content, make(*map(float, details["cells"])), details["design"])
