"""The same table gives the same fit, whichever library or file it comes through."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import same_numbers

import epimodels as em


def through_parquet(table, folder):
    table.write_parquet(folder / "data.parquet")
    return em.read(folder / "data.parquet")


ROUTES = {
    "polars": lambda table, folder: table,
    "Arrow": lambda table, folder: table.to_arrow(),
    "Parquet": through_parquet,
    "pandas on Arrow": lambda table, folder: table.to_arrow().to_pandas(types_mapper=pd.ArrowDtype),
    "dict": lambda table, folder: table.to_dict(as_series=False),
}
every_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)


@every_route
def test_long_ids_with_a_null_stay_apart(cohort, route, tmp_path):
    ids = [None] + [10**17 + int(family) for family in cohort.family[1:]]
    table = pl.from_pandas(cohort[["y", "a"]]).with_columns(family=pl.Series(ids))
    data = route(table, tmp_path)
    same_numbers(
        em.logistic("y ~ a", data, cluster="family"),
        em.logistic("y ~ a", cohort[1:], cluster="family"),
    )
    formula = "y ~ a + strata(family)"
    same_numbers(*(em.conditional_logistic(formula, each) for each in (data, cohort[1:])))


def test_ids_that_are_already_floats_get_a_warning(cohort):
    with pytest.warns(em.EpiWarning, match="'family' names groups by floats"):
        em.logistic("y ~ a", cohort.assign(family=1e17 + cohort.family), cluster="family")


@every_route
@pytest.mark.parametrize("descending", [False, True])
def test_a_polars_categorical_has_one_reference(cohort, route, descending, tmp_path):
    table = pl.from_pandas(cohort[["y", "g"]]).sort("g", descending=descending)
    table = table.with_columns(pl.col("g").cast(pl.Categorical))
    fit = em.logistic("y ~ g", route(table, tmp_path))
    assert list(fit.coef.index) == ["Intercept", "g[q]", "g[r]"]


def test_declared_levels_keep_their_order(cohort, tmp_path):
    declared = cohort.assign(g=pd.Categorical(cohort.g, ["r", "p", "q"]))
    declared.attrs["variable_labels"] = {"g": "Group"}
    declared.to_parquet(tmp_path / "pandas.parquet")
    stored = em.read(tmp_path / "pandas.parquet")
    enum = pl.from_pandas(cohort).with_columns(pl.col("g").cast(pl.Enum(["r", "p", "q"])))
    for data in (
        pa.Table.from_pandas(declared),
        stored,
        enum,
        enum.to_arrow(),
        through_parquet(enum, tmp_path),
    ):
        assert list(em.logistic("y ~ g", data).coef.index) == ["Intercept", "g[p]", "g[q]"]
    assert stored.attrs == declared.attrs


@every_route
def test_unused_nested_columns_do_no_harm(cohort, route, tmp_path):
    table = pl.from_pandas(cohort).with_columns(
        pair=pl.struct("a", "z"),
        many=pl.concat_list("a", "b"),
        fixed=pl.concat_list("a", "b").list.to_array(2),
    )
    data = route(table, tmp_path)
    same_numbers(em.logistic("y ~ a + z", data), em.logistic("y ~ a + z", cohort))
    for name in ("pair", "many", "fixed"):
        with pytest.raises(em.EpiError, match=f"'{name}' holds lists or dicts"):
            em.logistic(f"y ~ {name}", data)
