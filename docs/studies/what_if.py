"""What If, chapters 12, 13 and 17

The effect of quitting smoking on weight gain and on death, as in Hernán and Robins, *Causal
Inference: What If*. The published figures are at the end.
"""

import epimodels as em

nhefs = em.datasets.load("nhefs")
confounders = (
    "sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2) + "
    "smokeyrs + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)"
)
quitting, staying = f"qsmk ~ {confounders}", f"not is.na(wt82_71) ~ qsmk + {confounders}"
weighted = em.ipw(quitting, nhefs.dropna())
gain = {
    "Unweighted": em.linear("wt82_71 ~ qsmk", nhefs),
    "Weighted": em.linear("wt82_71 ~ qsmk", weighted),
    "And for censoring": em.linear("wt82_71 ~ qsmk", em.ipw(quitting, nhefs, censoring=staying)),
}
outcome = em.linear(f"wt82_71 ~ qsmk + {confounders} + qsmk:smokeintensity", nhefs)
survival = "Surv(months, death) ~ qsmk"
adjusted = em.kaplan_meier(survival, em.ipw(quitting, nhefs), times=120)

labels = {"qsmk=0": "No", "qsmk=1": "Yes", "months": "Months since 1983"}
paper = {
    "Chapter 12, balance": weighted.plot(),
    "Chapter 12, weighting": em.compare(gain, exposure="qsmk", same_rows=False),
    "Chapter 13, standardization": em.standardize(outcome, "qsmk", population=nhefs),
    "Chapter 13, doubly robust": em.standardize(outcome, "qsmk", propensity=confounders),
    "Chapter 17, unadjusted": em.kaplan_meier(survival, nhefs, times=120),
    "Chapter 17, weighted": adjusted,
    "Chapter 17, weighted curves": adjusted.plot(labels=labels),
}
em.report(paper, "what_if.docx", labels=labels)
