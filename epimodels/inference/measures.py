"""Effect measures as functions of a vector of risks, rates or means.

Every measure here (RD, RR, OR, RERI, AP, S, ...) is a product of linear forms of that vector,
some of them inverted, so one analytic gradient serves them all.
"""

from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.inference.wald import Scale


@dataclass(frozen=True)
class LinearForm:
    """weights @ base + constant."""

    weights: Array
    constant: float = 0.0

    def __add__(self, other: "LinearForm") -> "LinearForm":
        return LinearForm(self.weights + other.weights, self.constant + other.constant)

    def __sub__(self, other: "LinearForm") -> "LinearForm":
        return LinearForm(self.weights - other.weights, self.constant - other.constant)

    @property
    def complement(self) -> "LinearForm":
        return LinearForm(-self.weights, 1 - self.constant)

    def at(self, base: Array) -> Array:
        return base @ self.weights + self.constant


def entries(size: int) -> list[LinearForm]:
    return [LinearForm(row) for row in np.eye(size)]


@dataclass(frozen=True)
class Measure:
    """The product of `above` over the product of `below`, with limits built on `scale`."""

    term: str
    name: str
    above: tuple[LinearForm, ...]
    below: tuple[LinearForm, ...] = ()
    scale: Scale = "identity"
    tested: bool = True

    @np.errstate(all="ignore")
    def value(self, base: Array) -> Array:
        """For one base vector, or for each row of many."""
        top, bottom = (np.prod([f.at(base) for f in fs], axis=0) for fs in (self.above, self.below))
        return top / bottom

    @np.errstate(all="ignore")
    def gradient(self, base: Array) -> Array:
        tops = np.array([form.at(base) for form in self.above])
        bottom = np.prod([form.at(base) for form in self.below])
        rising = sum(f.weights * np.delete(tops, i).prod() for i, f in enumerate(self.above))
        falling = sum(form.weights / form.at(base) for form in self.below)
        return rising / bottom - self.value(base) * falling


def comparison(term: str, name: str, index: LinearForm, reference: LinearForm) -> Measure:
    """One risk, rate or mean against another: a difference, an odds ratio or a plain ratio."""
    if name in ("RD", "PD", "IRD", "MD", "RMST difference"):
        return Measure(term, name, (index - reference,))
    if name == "OR":
        return Measure(
            term, name, (index, reference.complement), (reference, index.complement), "log"
        )
    return ratio(term, name, index, reference)


def ratio(term: str, name: str, index: LinearForm, reference: LinearForm) -> Measure:
    return Measure(term, name, (index,), (reference,), "log")


def quantity(term: str, name: str, form: LinearForm, positive: bool = True) -> Measure:
    """A risk, rate or mean itself, on a scale that keeps its limits possible."""
    scale: Scale = "logit" if name in ("risk", "prevalence") else "log" if positive else "identity"
    return Measure(term, name, (form,), scale=scale, tested=False)
