"""A case-control study with interaction

Do alcohol and tobacco act together on cancer of the esophagus, in the Ille-et-Vilaine study?
"""

import epimodels as em

counts = em.datasets.load("esophagus")
study = counts.assign(heavy=counts.alcohol.isin(["80-119", "120+"]), smoker=counts.tobacco != "0-9")
sampled = {"freq": "n", "design": "case-control"}
fit = em.logistic("case ~ alcohol + tobacco + age", study, **sampled)
joint = em.interaction(fit.update("case ~ heavy * smoker + age"), "heavy", "smoker", ci="mover")

labels = {
    "case": "Group",
    "case=0": "Controls",
    "case=1": "Cases",
    "age": "Age, years",
    "alcohol": "Alcohol, g/day",
    "tobacco": "Tobacco, g/day",
    "heavy": "Alcohol",
    "heavy=0": "under 80 g",
    "heavy=1": "80 g or more",
    "smoker": "Tobacco",
    "smoker=0": "under 10 g",
    "smoker=1": "10 g or more",
}
paper = {
    "Table 1": em.table1(study, ["age", "alcohol", "tobacco"], by="case", freq="n"),
    "Table 2": em.exposure_table(fit, "alcohol", adjust={"Crude": "", "Age": "age"}),
    "Table 3": joint,
    "Figure 1": joint.plot(labels=labels),
    "Figure 2": em.subgroups(fit.update(". ~ heavy + tobacco + age"), "heavy", "tobacco").plot(
        labels=labels
    ),
}
em.report(paper, "case_control.docx", labels=labels)
