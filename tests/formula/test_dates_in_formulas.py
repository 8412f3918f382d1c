import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import close, load, noted, same_numbers

import epimodels as em

DATES = ["birth", "entry", "exit"]


@pytest.fixture(scope="module")
def numbers():
    data = load("cohort")
    entry = 17_000 + 7 * data.family
    return data.assign(
        birth=entry - 15_000 - (data.w * 3000).round(), entry=entry, exit=entry + 30 * data.stop
    )


def dated(numbers):
    return numbers.assign(**{name: pd.to_datetime(numbers[name], unit="D") for name in DATES})


def written(form):
    return lambda data: data.assign(**{name: data[name].dt.strftime(form) for name in DATES})


def as_days(data):
    return pl.from_pandas(data).with_columns(pl.col(DATES).cast(pl.Date))


FORMS = {
    "datetime": lambda data: data,
    "seconds": lambda data: data.astype(dict.fromkeys(DATES, "datetime64[s]")),
    "date objects": lambda data: data.assign(**{name: data[name].dt.date for name in DATES}),
    "a zone": lambda data: data.assign(**{n: data[n].dt.tz_localize("Etc/GMT-9") for n in DATES}),
    "polars": pl.from_pandas,
    "polars dates": as_days,
    "Arrow": lambda data: pa.Table.from_pandas(data),
    "Arrow dates": lambda data: as_days(data).to_arrow(),
    "pandas on Arrow": lambda data: as_days(data).to_arrow().to_pandas(types_mapper=pd.ArrowDtype),
    "text categories": lambda data: written("%F")(data).astype(dict.fromkeys(DATES, "category")),
    **{form: written(form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y")},
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_dates_give_what_their_days_give(numbers, form):
    data, known = form(dated(numbers)), numbers.assign(period=dated(numbers).entry.dt.year)
    fit = em.cox("Surv(exit - entry, event) ~ a + years(entry - birth) + year(entry)", data)
    expected = em.cox("Surv(exit - entry, event) ~ a + I((entry - birth) / 365.25) + period", known)
    same_numbers(fit, expected)
    close(fit.predict(data[:3], times=100), expected.predict(known[:3], times=100))
    same_numbers(fit.update(), fit)
    assert noted(fit, "in days in exit - entry") and not noted(fit, "days in years")
    calendar = em.cox("Surv(entry, exit, event) ~ a", data)
    same_numbers(calendar, em.cox("Surv(entry, exit, event) ~ a", numbers))
    assert noted(calendar, "calendar, in days from 2016-07-25")
    rates = em.poisson("event ~ a", data, person_time="exit - entry")
    plain = em.poisson("event ~ a", numbers.assign(t=30 * numbers.stop), person_time="t")
    same_numbers(rates, plain)
    close(rates.update().predict(data[:3]), plain.predict()[:3])
    close(rates.predict({"a": [1]}, measure="rate"), plain.predict({"a": [1]}, measure="rate"))


@pytest.mark.parametrize("convert", [lambda d: d, pl.from_pandas, pa.Table.from_pandas])
def test_a_duration_column_is_in_days(numbers, convert):
    data = convert(numbers.assign(t=pd.to_timedelta(numbers.stop * 12, unit="h")))
    halves = numbers.assign(t=numbers.stop / 2)
    for model, formula, options in [
        (em.cox, "Surv(t, event) ~ a", {}),
        (em.poisson, "event ~ a", {"person_time": "t"}),
        (em.poisson, "event ~ a + offset(log(t))", {}),
        (em.crosstab, "event ~ a", {"person_time": "t"}),
        (em.logistic, "y ~ t + I(t > 3)", {}),
    ]:
        result = model(formula, data, **options)
        same_numbers(result, model(formula, halves, **options))
        assert noted(result, "in days")


def test_person_time_takes_any_expression(numbers):
    expected = em.poisson("count ~ a", numbers.assign(t=numbers.py / 1000), person_time="t")
    same_numbers(em.poisson("count ~ a", numbers, person_time="py / 1000"), expected)
    in_years = em.poisson("event ~ a", dated(numbers), person_time="years(exit - entry)")
    days = in_years.update(person_time="exit - entry")
    close(in_years["Intercept"].estimate, 365.25 * days["Intercept"].estimate)


def test_an_end_of_study_a_lag_and_a_period(numbers):
    end = (datetime.date(2018, 6, 30) - datetime.date(1970, 1, 1)).days
    formula = "Surv(pmin(exit, {0}) - (entry + 10), event & (exit <= {0})) ~ a"
    expected = em.cox(formula.format(end), numbers)
    for form in ("datetime", "a zone", "%d/%m/%Y"):
        data = FORMS[form](dated(numbers))
        same_numbers(em.cox(formula.format("'2018-06-30'"), data), expected)
        early = em.logistic("y ~ a", data).update(subset="exit <= '2018-06-30' & !missing(birth)")
        assert early.n == (numbers.exit <= end).sum()


def test_the_year_is_the_local_one():
    entry = pd.to_datetime(["2019-01-01", "2020-01-01", "2021-01-01"]).tz_localize("Asia/Tokyo")
    fit = em.linear("y ~ 0 + year(entry)", {"y": [2019, 2021, 2020], "entry": entry})
    close(fit.predict().estimate / fit.coef.iloc[0], [2019, 2020, 2021])


def test_day_and_month_are_never_guessed(numbers):
    months = pd.DataFrame({"year": 2019, "month": 1 + numbers.family % 12, "day": numbers.site})
    data = numbers.assign(entry=pd.to_datetime(months), exit=pd.Timestamp("2020-01-20"))
    text = data.assign(entry=data.entry.dt.strftime("%d/%m/%Y"))
    with pytest.raises(em.EpiError, match="'entry'.*dayfirst="):
        em.cox("Surv(exit - entry, event) ~ a", text)
    for options in ({"dayfirst": True}, {"date_format": "%d/%m/%Y"}):
        same_numbers(
            em.cox("Surv(exit - entry, event) ~ a", text, **options),
            em.cox("Surv(exit - entry, event) ~ a", data),
        )


def test_new_rows_are_read_as_the_fitted_ones_were(numbers):
    fit = em.logistic("y ~ I(entry - '2016-01-01')", written("%d/%m/%Y")(dated(numbers)))
    close(
        fit.predict({"entry": ["05/01/2017"]}), fit.predict({"entry": [datetime.date(2017, 1, 5)]})
    )


def test_missing_dates_are_dropped_and_counted(numbers):
    data = dated(numbers)
    data.loc[:4, "exit"] = pd.NaT
    for each in (data, written("%F")(data).fillna({"exit": ""})):
        fit = em.cox("Surv(exit - entry, event) ~ a", each)
        assert fit.n == 595 and noted(fit, "exit: 5")


def test_dates_can_name_groups(numbers):
    data = numbers.assign(wave=pd.to_datetime(numbers.site * 400, unit="D"))
    fit = em.logistic("y ~ C(wave)", data)
    same_numbers(fit, em.logistic("y ~ C(site)", numbers))
    assert "wave[1972-03-11]" in fit and np.isfinite(fit.predict(data[:2])).all(axis=None)
    same_numbers(
        em.cox("Surv(stop, event) ~ a + strata(wave)", data),
        em.cox("Surv(stop, event) ~ a + strata(site)", data),
    )
