"""The parts of the manual that are generated: the reference and the validation table."""

import inspect
import re

import numpy as np
from support import NHEFS_COVARIATES, interval, load, r_output

import epimodels as em
from epimodels.models import fitters


def plain_signature(function):
    parameters = inspect.signature(function).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(kept))


def public_members(cls):
    return {name: member for name, member in vars(cls).items() if not name.startswith("_")}


def reference():
    def prose(item):
        return re.sub(r"(?s)\n(>>> .*)", r"\n```pycon\n\1\n```", inspect.getdoc(item))

    parts = ["# Reference", "Built from the docstrings."]
    items = {name: getattr(em, name) for name in em.__all__ if name != "datasets"}
    items |= {f"datasets.{name}": getattr(em.datasets, name) for name in em.datasets.__all__}
    functions = {name: item for name, item in items.items() if inspect.isfunction(item)}
    for heading, folder in [
        ("Models", "models"),
        ("Effects", "effects bias"),
        ("Tables", "tables"),
        ("A paper's tables", "paper"),
        ("Data and reports", "files study reporting datasets"),
    ]:
        parts += [f"## {heading}"] + [fitters.__doc__.strip()] * (folder == "models")
        for name, item in functions.items():
            if item.__module__.split(".")[1] in folder.split():
                parts += [f"### {name}", f"`{name}{plain_signature(item)}`", prose(item)]
    parts.append("## Classes")
    for name, cls in items.items():
        if inspect.isclass(cls):
            parts += [f"### {name}", prose(cls)]
            lines = []
            for member in filter(
                inspect.getdoc,
                (
                    getattr(cls, m)
                    for m in public_members(cls)
                    if hasattr(getattr(cls, m), "__get__")
                ),
            ):
                function = getattr(member, "fget", None) or getattr(member, "func", member)
                call = plain_signature(member) if inspect.isfunction(member) else ""
                lines.append(
                    f"- `.{function.__name__}{call}`: {' '.join(inspect.getdoc(member).split())}"
                )
            parts += ["\n".join(lines)] if lines else []
    return "\n\n".join(parts) + "\n"


def validation_table():
    """Published figures are as reproduced by the package that each row names."""
    r, data = r_output("published"), em.datasets.load
    oral = em.logistic("case ~ alcohol * smoking", data("oral_cancer"), freq="n")
    disc = em.logistic("case ~ no_sport * smoking", data("herniated_disc"), freq="n")
    breast = em.log_binomial("death ~ stage + receptor", data("breast_cancer"), freq="n")[
        "stage[III]"
    ]
    weight = em.linear(f"wt82_71 ~ qsmk + {NHEFS_COVARIATES} + qsmk:smokeintensity", data("nhefs"))
    bladder = em.cox("Surv(stop, event) ~ rx + size + number", load("bladder"))
    trial = em.crosstab(
        "death ~ tolbutamide + strata(age)", data("tolbutamide"), freq="n", level=0.9
    )
    doctors = em.poisson(
        "deaths ~ smoker + age", data("british_doctors"), person_time="person_years", level=0.9
    )
    rows = {
        "oral": (
            "Oral cancer: RERI, delta limits (interactionR)",
            "3.7398 (-1.8367, 9.3164)",
            interval(em.interaction(oral, "alcohol", "smoking")["RERI"]),
        ),
        "disc": (
            "Herniated disc: RERI (interactionR)",
            "-1.2826",
            [em.interaction(disc, "no_sport", "smoking")["RERI"].estimate],
        ),
        "breast": (
            "Breast cancer: log RR of stage III, SE (risks)",
            "1.7695 (0.3851)",
            [np.log(breast.estimate), breast.se],
        ),
        "nhefs": (
            "NHEFS: standardized weight gain (Delicatessen)",
            "3.5174",
            [em.standardize(weight, "qsmk")["MD"].estimate],
        ),
        "bladder": (
            "Bladder: survival difference at 20 (marginaleffects)",
            "0.1034",
            [-em.standardize(bladder, "rx", times=20)["RD"].estimate],
        ),
        "tolbutamide": (
            "Tolbutamide: MH RR, 90% limits (metafor)",
            "1.3256 (0.8658, 2.0296)",
            interval(trial["RR", "MH"]),
        ),
        "doctors": (
            "British doctors: Poisson IRR, 90% limits (metafor)",
            "1.4255 (1.1947, 1.7009)",
            interval(doctors["smoker"]),
        ),
    }

    def text(values):
        first, *rest = (f"{value:.4f}" for value in np.atleast_1d(values))
        return first + (f" ({', '.join(rest)})" if rest else "")

    lines = [
        f"| {name} | {published} | {text(r[key])} | {text(ours)} |"
        for key, (name, published, ours) in rows.items()
    ]
    return "\n".join(["| Analysis | Published | R | epimodels |", "|---|--:|--:|--:|", *lines])
