"""What programs and stored files rely on. Additions are fine; a change or removal is a break."""

import dataclasses
import inspect
import json
import pickle
import subprocess
import sys

import typer.main
from manual_pages import plain_signature, public_members
from support import HERE, close, load, numbers, same_numbers

import epimodels as em
from epimodels.cli.commands import app

STORED = HERE / "stored"


def sample_results():
    data = load("cohort")[:200]
    logistic = em.logistic("y ~ a * b + g + ns(z, df=2)", data)
    cox = em.cox("Surv(stop, event) ~ a + z + strata(b)", data)
    return {
        "logistic": logistic,
        "cox": cox,
        "contrast": em.contrast(logistic, "g"),
        "interaction": em.interaction(logistic, "a", "b", marginal=True),
        "standardize": em.standardize(cox, {"now": {}, "ban": {"a": 0}}, times=5, by="b"),
        "confounding": em.confounding(em.logistic("y ~ a + b", data), "a"),
        "proportional_hazards": em.proportional_hazards(cox),
        "compare": em.compare(em.logistic("y ~ g", data), logistic, exposure="g"),
        "two_by_two": em.two_by_two(5, 0, 2, 9, ci="exact"),
        "protective": em.two_by_two(3, 97, 8, 92, design="cross-sectional"),
        "rate_table": em.rate_table(41, 28010, 15, 19017),
        "mantel_haenszel": em.mantel_haenszel([(8, 98, 5, 115), (22, 76, 16, 69)]),
        "crosstab": em.crosstab("y ~ a", data),
        "diagnostic_accuracy": em.diagnostic_accuracy(90, 30, 10, 870),
        "direct_standardization": em.direct_standardization([1, 2], [9, 9], [1, 5]),
        "smr": em.smr(30, 20),
        "e_value": em.e_value(2, 1.5, 3),
        "adjustment_sets": em.adjustment_sets("Z -> X -> Y; Z -> Y", "X", "Y"),
    }


def study_results():
    """One result of each kind that release 0.2 added, and fits to each kind of study data."""
    rows = load("survey")[:160].assign(id=range(160), period=0)
    gaps = rows.assign(z=rows.z.mask(rows.id % 7 == 0))
    filled = em.imputations([gaps.fillna({"z": value}) for value in (-0.5, 0.5)])
    design, weighted = em.survey(rows, weights="w", psu="house"), em.ipw("a ~ z", rows)
    fit, survival = em.logistic("y ~ a + b + z", rows), "Surv(time, event) ~ a"
    strategies = {"never": {"a": 0}, "always": {"a": 1}}
    return {
        "survey": design,
        "imputations": filled,
        "ipw": weighted,
        "exclusions": em.exclusions(gaps, {"No z": "is.na(z)"}),
        "survey fit": em.logistic("y ~ a + z", design),
        "imputed fit": em.cox("Surv(time, event) ~ a + z", filled),
        "weighted fit": em.linear_risk("y ~ a", weighted),
        "negative_binomial": em.negative_binomial("count ~ a + z", rows, person_time="py"),
        "table1": em.table1(rows, ["z", "C(b)"], by="a"),
        "kaplan_meier": em.kaplan_meier(survival, rows, times=8),
        "exposure_table": em.exposure_table(fit, "a"),
        "subgroups": em.subgroups(fit, "a", "b"),
        "univariable": em.univariable(fit),
        "dose_response": em.dose_response(fit, "z", knots=3, reference=0, values=1),
        "doubly robust": em.standardize(fit, "a", propensity="z"),
        "mediation": em.mediation(fit, em.logistic("b ~ a + z", rows), "a"),
        "g_formula": em.g_formula("y ~ a + z", rows, strategies, id="id", time="period"),
    }


def interface():
    items = {name: getattr(em, name) for name in em.__all__}
    items |= {f"datasets.{name}": getattr(em.datasets, name) for name in em.datasets.__all__}
    results = sample_results() | study_results()
    for cls in (em.Result, em.Fit, em.StudyData):
        items |= {f"{cls.__name__}.{name}": getattr(cls, name) for name in public_members(cls)}
    found = {
        name: plain_signature(item) if inspect.isfunction(item) else ""
        for name, item in items.items()
    }
    for item in (em.Estimate, results["adjustment_sets"]):
        names = [field.name for field in dataclasses.fields(item) if field.name[0] != "_"]
        found[f"fields of {getattr(item, '__name__', 'adjustment_sets')}"] = " ".join(names)
    for name, command in typer.main.get_command(app).commands.items():
        found[f"command {name}"] = " ".join(parameter.opts[0] for parameter in command.params)
    for name, result in results.items():
        found[f"columns of {name}"] = " ".join(result.table())
        found[f"rows of {name}"] = "; ".join(
            dict.fromkeys(f"{r.measure}: {r.term}" for r in result)
        )
    document = json.loads(results["cox"].to_json())
    found["JSON"] = " ".join([*document, *document["rows"][0], *document["sections"][0]])
    return found | {"data sets": " ".join(em.datasets.names())}


def test_the_interface_is_as_pinned():
    assert interface() == json.loads((STORED / "interface.json").read_text())


def test_json_of_format_1_opens_whole():
    text = (STORED / "result-1.json").read_text(encoding="utf-8")
    result = em.Result.from_json(text)
    assert json.loads(result.to_json()) == json.loads(text)
    assert result["RD", 5, "b=1"].lower < 0 and "Standardized" in repr(result)


def test_pickles_of_the_first_release_open_and_work():
    stored, fresh = pickle.loads((STORED / "results-0.1.pickle").read_bytes()), sample_results()
    for name, result in stored.items():
        close(numbers(result), numbers(fresh[name]))
        assert result.to_html()
    for name, times in ("logistic", None), ("cox", 5):
        same_numbers(
            *(em.standardize(r[name], "a", times=times, by="site") for r in (stored, fresh))
        )


def test_every_model_of_the_first_release_opens_in_a_new_process():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['fits'][7].update())"
    command = [sys.executable, "-c", code, STORED / "models-0.1.pickle"]
    assert "Cox regression" in subprocess.check_output(command, text=True, encoding="utf-8")


def test_every_model_of_the_first_release_can_be_analysed_and_refitted():
    stored = pickle.loads((STORED / "models-0.1.pickle").read_bytes())
    calls = json.loads((STORED / "models-0.1.json").read_text())
    for old, (function, formula, options) in zip(stored["fits"], calls, strict=True):
        fresh = getattr(em, function)(formula, load("cohort")[:120], **options)
        same_numbers(old, fresh, 1e-6)
        same_numbers(old.update(), fresh, 1e-6)
        same_numbers(old.joint_tests(), fresh.joint_tests(), 1e-6)
        same_numbers(
            em.compare(old.update(". ~ . + k"), old),
            em.compare(fresh.update(". ~ . + k"), fresh),
            1e-6,
        )
        close(old.vcov, fresh.vcov)
    others = stored["others"]
    for name in ("curve", "interaction", "hazards"):
        assert (
            others[name].plot().lines and em.Result.from_json(others[name].to_json()).plot().lines
        )
    assert "OR" in others["explanation"]
    close(em.mantel_haenszel([others["rates"]])["IRR", "MH"].estimate, 0.9)


def test_tables_and_sets_in_json_of_the_first_release_open_whole():
    documents = json.loads((STORED / "tables-1.json").read_text())
    table, rates, sets = (em.Result.from_json(json.dumps(each)) for each in documents.values())
    pooled = em.mantel_haenszel([table])
    close(pooled["OR", "MH"].estimate, 30 * 86 / (44 * 29))
    assert "RR" not in pooled
    close(em.mantel_haenszel([rates])["IRR", "MH"].estimate, 41 / 28010.5 / (15 / 19017))
    assert sets.sets == ({"A", "C"}, {"B", "C"})


def test_json_of_release_0_2_opens_whole():
    fresh = study_results()
    for name, document in json.loads((STORED / "results-0.2.json").read_text("utf-8")).items():
        result = em.Result.from_json(json.dumps(document))
        assert json.loads(result.to_json()) == document
        same_numbers(result, fresh[name], 1e-6)


def test_pickles_of_release_0_2_open_and_work():
    stored, fresh = pickle.loads((STORED / "results-0.2.pickle").read_bytes()), study_results()
    for name, result in stored.items():
        same_numbers(result, fresh[name], 1e-6)
        assert result.to_html()
    for name in ("survey", "imputations", "ipw"):
        same_numbers(*(em.logistic("y ~ a", each[name]) for each in (stored, fresh)), 1e-6)
    for name in ("survey fit", "imputed fit", "weighted fit", "negative_binomial"):
        same_numbers(*(em.contrast(each[name].update(), "a") for each in (stored, fresh)), 1e-6)
    for name in ("kaplan_meier", "subgroups", "dose_response", "ipw"):
        assert stored[name].plot().lines
