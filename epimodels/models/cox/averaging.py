"""How a Cox model, with any competing causes, is standardized."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.models.averaging import Average, Averaging, Cell, Times
from epimodels.models.cox import follow_up
from epimodels.models.cox.people import first_rows, takes_rows_as_people
from epimodels.models.cox.risks import SurvivalCell
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

CURVE_POINTS = 100


@dataclass(frozen=True)
class CoxAveraging(Averaging):
    baseline = "the baseline hazard"

    def __post_init__(self) -> None:
        super().__post_init__()
        model, *others = self.models
        for other in others:
            if other.kind != model.kind:
                raise InputError(
                    "competing= takes Cox models: give one cause-specific fit for each other cause"
                )
            roles = (replace(m.options.roles, event=None, missing="drop") for m in (model, other))
            if not model.sample.same_rows(other.sample) or len(set(roles)) > 1:
                raise InputError(
                    "the competing fits must use the same rows, times, weights and clusters; drop "
                    "incomplete rows first, and give every fit the same keywords but event="
                )
        if others and np.sum([each.sample.y for each in self.models], axis=0).max() > 1:
            raise InputError(
                "some row is an event in two of the fits; give each cause once, with event="
            )

    @property
    def clock(self) -> str:
        model = self.models[0]
        return model.sample.expressions[model.formula.times[-1]].label

    @property
    def quantity(self) -> str:
        return "cumulative incidence" if len(self.models) > 1 else "risk"

    def people(self) -> Array:
        return [first_rows(model) for model in self.models][0]

    def _strata(self, scenarios: Sequence[Sequence[Rows]]) -> list[Array]:
        """The strata of each model that the scenarios reach."""
        return [
            np.flatnonzero(np.bincount(np.concatenate([m.design.stratum(s[c]) for s in scenarios])))
            for c, m in enumerate(self.models)
        ]

    def times(self, scenarios: Sequence[Sequence[Rows]], asked: Any) -> Times:
        pairs = list(zip(self.models, self._strata(scenarios), strict=True))
        if asked is None:
            sample = self.models[0].sample
            assert sample.stop is not None
            end = min(follow_up.last_times(model)[strata].min() for model, strata in pairs)
            events = np.unique(np.minimum(sample.stop[sample.y > 0], end))
            picks = np.linspace(0, len(events) - 1, min(CURVE_POINTS, len(events)))
            events = events[picks.round().astype(int)]
            gaps = np.vstack([follow_up.unobserved_shares(m, list(events), s) for m, s in pairs])
            observed = gaps.max(axis=0) <= follow_up.UNOBSERVED_REFUSED
            asked = events[observed] if observed.any() else events[-1:]
        return [follow_up.checked_times(model, asked, strata) for model, strata in pairs][0]

    def cell(self, rows: Sequence[Rows], with_mean: bool) -> Cell:
        return SurvivalCell(self.models, rows, with_mean)

    def influence(
        self, likelihoods: Sequence[Any], parameters: Sequence[Parameters]
    ) -> Callable[[list[Average]], Array]:
        on_theta = [_through_theta(*each) for each in zip(self.models, likelihoods, strict=True)]

        def through_coefficients_and_hazards(averages: list[Average]) -> Array:
            total = np.zeros((len(self.models[0].sample), len(averages)))
            for cause, (likelihood, own) in enumerate(zip(likelihoods, parameters, strict=True)):
                slopes = np.array([average.theta_slopes[cause] for average in averages])
                for j, average in enumerate(averages):
                    direct, via_theta = likelihood.hazard_influence(
                        own.hazard, average.hazard_slopes[cause]
                    )
                    total[:, j] += direct
                    slopes[j] += via_theta
                total += on_theta[cause](slopes.T)
            return total

        return through_coefficients_and_hazards

    def cautions(
        self, scenarios: Sequence[Sequence[Rows]], times: Times, last: list[Average], notes: Notes
    ) -> None:
        model, causes = self.models[0], len(self.models)
        sample = model.sample
        if causes == 1 and sample.other_causes:
            notes.warn(follow_up.CAUSE_SPECIFIC_RISK)
        elif sample.statuses > causes + 1:
            notes.warn(
                f"The status has {sample.statuses} values but only {causes} causes are fitted. "
                "Any other cause counts as censoring, which overstates the incidence."
            )
        if takes_rows_as_people(model):
            notes.add("Each row is taken as one person; give id= in cox() if people have several.")
        if sample.start is not None:
            notes.add(
                "With delayed entry, risks are for people event-free at time "
                f"{sample.start.min():g}, and are unstable while few have entered."
            )
            asked = [time for time in times if time is not None]
            for each, strata in zip(self.models, self._strata(scenarios), strict=True):
                follow_up.warn_of_unobserved_time(each, asked, strata, notes)


def _through_theta(model: SolvedModel, likelihood: Any) -> Callable[[Array], Array]:
    """From slopes in theta to each row's influence. The scores are costly, and serve every time."""
    scores = likelihood.score_matrix(model.theta)
    if scores is not None:
        return lambda slopes: scores.times(model.bread @ slopes)
    model.design.check_memory(len(model.sample))
    on_theta = model.scores(likelihood, model.bread)
    return lambda slopes: on_theta @ slopes
