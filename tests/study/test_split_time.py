import numpy as np
import pytest
from support import close, load, r_output, same_numbers

import epimodels as em


@pytest.mark.parametrize("from_entry", [False, True])
def test_the_nickel_refiners_against_epi(from_entry):
    data, r = load("nickel"), r_output("study")["nickel"]
    data["lung"], cuts = data.icd.isin([162, 163]), {"band": [40, 50, 60, 70, 80]}
    if from_entry:
        rows = em.split_time(data, "Surv(ageout - agein, lung)", cuts, origins={"band": "agein"})
    else:
        rows = em.split_time(data, "Surv(agein, ageout, lung)", cuts)
    totals = rows.groupby("band", observed=False)[["person_time", "event"]].sum()
    close(totals.T, [r["years"], r["deaths"]])
    assert len(rows) == r["rows"] == 2170 and rows.band.cat.ordered


def test_two_scales_keep_every_persons_time_and_event(cohort):
    data = cohort.drop(columns=["start", "stop", "event"]).assign(age=40 + 10 * cohort.w)
    cuts = {"period": [2, 5], "band": [50, 60, 70]}
    rows = em.split_time(data, "Surv(exact, cause)", cuts, origins={"band": "age"}, event=1)
    close(rows.groupby("id")[["person_time", "event"]].sum(), cohort[["exact", "event"]])
    middle = (rows.start + rows.stop) / 2
    assert (rows.period.cat.codes == np.searchsorted([2, 5], middle)).all()
    assert (rows.band.cat.codes == np.searchsorted([50, 60, 70], rows.age + middle)).all()
    same_numbers(
        em.cox("Surv(start, stop, event) ~ a + z", rows),
        em.cox("Surv(exact, event) ~ a + z", cohort),
    )


def test_an_event_on_a_cut_belongs_to_the_earlier_period():
    rows = em.split_time({"t": [5, 0.1 + 0.2], "d": [1, 1]}, "Surv(t, d)", {"period": [0.3, 5]})
    assert list(rows.period) == ["0-0.3", "0.3-5", "0-0.3"] and list(rows.event) == [0, 1, 1]


def test_dropped_rows_get_a_warning():
    with pytest.warns(em.EpiWarning, match="Dropped 1 row"):
        rows = em.split_time({"t": [None, 3], "d": [1, 1]}, "Surv(t, d)", {"period": 1})
    assert list(rows.id) == [2, 2]
