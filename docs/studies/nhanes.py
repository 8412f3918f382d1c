"""An NHANES survey with missing covariates

Is serum zinc, which 11% lack, associated with hypertension in NHANES II? The extract has neither
age nor sex, so this shows the method and is no finding.
"""

import epimodels as em

survey = em.survey(em.datasets.load("nhanes2"), weights="w", strata="stratum", psu="psu")
formula = "hypertension ~ rcs(zinc, 4) + diabetes + race + C(region)"
study = em.impute(survey, formula, m=30, seed=1)
fit = em.modified_poisson(formula, study, design="cross-sectional", reference={"race": "White"})
linear = "hypertension ~ I(zinc / 10) + diabetes + race + C(region)"
analyses = {
    "Imputed": fit.update(linear),
    "Complete cases": em.modified_poisson(linear, survey, design="cross-sectional"),
}

labels = {
    "hypertension": "Hypertension",
    "hypertension=0": "No",
    "hypertension=1": "Yes",
    "diabetes": "Diabetes",
    "race": "Race",
    "region": "Region",
    "I(zinc / 10)": "Per 10 µg/dL of zinc",
}
paper = {
    "Table 1": em.table1(study, ["zinc", "diabetes", "race"], by="hypertension"),
    "Table 2": em.exposure_table(fit, "zinc"),
    "Figure 1": em.dose_response(fit, "zinc").plot(),
    "Table 3": em.compare(analyses, exposure="zinc", same_rows=False),
    "Figure S1": study.plot(kind="distributions", labels=labels),
}
em.report(paper, "nhanes.docx", labels=labels)
