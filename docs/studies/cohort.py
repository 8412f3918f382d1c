"""A cohort with time to event

Did smokers who had quit by 1982 live longer, in the NHANES I Epidemiologic Follow-up Study?
"""

import epimodels as em

steps = em.exclusions(
    em.datasets.load("nhefs"),
    {"Under 30 at baseline": "age < 30", "No weight in 1982": "is.na(wt82_71)"},
)
cohort = steps.data.assign(years=lambda d: d.months / 12)
fit = em.cox("Surv(years, death) ~ qsmk + age + sex + race + smokeintensity + wt71", cohort)

labels = {
    "qsmk": "Smoking in 1982",
    "qsmk=0": "Continued",
    "qsmk=1": "Quit",
    "sex": "Sex",
    "sex=0": "Male",
    "sex=1": "Female",
    "race": "Race",
    "race=0": "White",
    "race=1": "Black or other",
    "smokeintensity": "Cigarettes a day",
    "age >= 55": "Aged 55 or over",
    "years": "Years since 1983",
}
variables = ["age", "C(sex)", "C(race)", "smokeintensity", "wt71"]
paper = {
    "Figure 1": steps.plot(),
    "Table 1": em.table1(cohort, variables, by="qsmk", skewed=["smokeintensity"]),
    "Figure 2": em.kaplan_meier("Surv(years, death) ~ qsmk", cohort).plot(labels=labels),
    "Table 2": em.exposure_table(fit, "qsmk", adjust={"Crude": "", "Model 1": "age + sex"}),
    "Table 3": em.standardize(fit, "qsmk", times=10),
    "Figure 3": em.subgroups(fit, "qsmk", ["sex", "race", "age >= 55"]).plot(labels=labels),
    "Figure 4": em.dose_response(fit, "wt71").plot(),
}
em.report(paper, "cohort.docx", labels=labels)
