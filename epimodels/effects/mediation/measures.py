"""The natural effects and VanderWeele's (2014) four parts, from the six counterfactual means."""

from collections.abc import Sequence

from epimodels.inference.measures import Measure, comparison, entries, ratio
from epimodels.results.estimate import is_ratio
from epimodels.results.working import Working

PROPORTION = "proportion mediated"
NAMES = ("Q00", "Q10", "Q01", "Q11", "C0", "C1")
# Each effect as one mean against another, by their places.
_PAIRS = {"total": (3, 0), "NDE": (1, 0), "NIE": (3, 1), "CDE": (5, 4), "PIE": (2, 0)}
_FORMULAS = {
    **{term: f"{{{NAMES[a]}}} - {{{NAMES[b]}}}" for term, (a, b) in _PAIRS.items()},
    "INTref": "{Q10} - {Q00} - {C1} + {C0}",
    "INTmed": "{Q11} - {Q10} - {Q01} + {Q00}",
}
_ORDER = ("total", "NDE", "NIE", "CDE", "INTref", "INTmed", "PIE")


def measures(names: Sequence[str], of_risks: bool = True) -> list[Measure]:
    """On each scale named. Parts add up as differences, or over Q00 as an excess ratio.

    Unless the means are `of_risks`, those under an OR are already odds.
    """
    compared = comparison if of_risks else ratio
    forms = entries(len(NAMES))
    gaps = {term: forms[a] - forms[b] for term, (a, b) in _PAIRS.items()}
    gaps |= {"INTref": gaps["NDE"] - gaps["CDE"], "INTmed": gaps["NIE"] - gaps["PIE"]}
    found = []
    for name in names:
        if is_ratio(name):
            found += [compared(t, name, forms[a], forms[b]) for t, (a, b) in _PAIRS.items()]
        else:
            found += [Measure(term, name, (gaps[term],)) for term in _ORDER]
    for name in [name for name in names if is_ratio(name)][:1]:
        parts = ("total", *_ORDER[3:])
        found += [Measure(term, f"excess {name}", (gaps[term],), (forms[0],)) for term in parts]
    return [*found, Measure(PROPORTION, "proportion", (gaps["NIE"],), (gaps["total"],))]


def record(work: Working, values: Sequence[float], heading: str) -> None:
    work.heading(heading)
    means = dict(zip(NAMES, values, strict=True))
    work.say(
        "Qab: the exposure at a, and the mediator as it would be at b. Ca: the mediator fixed."
    )
    work.say(", ".join(f"{name} = {value:.6g}" for name, value in means.items()))
    found = {m.term: float(m.value(values)) for m in measures(["difference"])}  # type: ignore[arg-type]
    for term in _ORDER:
        work.step(term, _FORMULAS[term], found[term], **means)
    work.step(
        PROPORTION, "{NIE} / {total}", found[PROPORTION], NIE=found["NIE"], total=found["total"]
    )
    work.say("A ratio divides the same two means, and an excess ratio is a difference over Q00.")
