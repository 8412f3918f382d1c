"""An outbreak

Which dish made 46 of 75 guests ill after a church supper in Oswego County?
"""

import epimodels as em

guests = em.datasets.load("oswego")
dishes = guests.columns[4:]
attack_rates = em.crosstab(f"ill ~ {' + '.join(dishes)}", guests)
fit = em.modified_poisson("ill ~ vanilla_ice_cream + chocolate_ice_cream + cakes", guests)

labels = dict(zip(dishes, dishes.str.replace("_", " ").str.capitalize(), strict=True))
labels |= {"ill": "Illness", "ill=0": "Well", "ill=1": "Ill", "age": "Age, years", "sex": "Sex"}
paper = {
    "Table 1": em.table1(guests, ["age", "sex"], by="ill", skewed=["age"]),
    "Table 2": attack_rates,
    "Figure 1": attack_rates.plot(labels=labels),
    "Table 3": em.univariable(fit),
}
em.report(paper, "outbreak.docx", labels=labels)
