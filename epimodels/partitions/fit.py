"""The public face of a model fitted to partitions."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from epimodels.models import prediction
from epimodels.models.fit import Fit, inherited, refuse_partitioned
from epimodels.partitions import hazards
from epimodels.partitions.model import PartitionedModel


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedFit(Fit):
    """A `Fit` whose rows stay in their partitions."""

    _model: PartitionedModel
    _is_partitioned: ClassVar[bool] = True

    @property
    def events(self) -> int | None:
        is_measured = self._model.kind.outcome == "continuous"
        return None if is_measured else round(self._model.data.census.events)

    def predict(
        self,
        newdata: Any = None,
        *,
        times: Any = None,
        measure: str | None = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        if newdata is None:
            refuse_partitioned(self, "predict() without newdata", "pass a pandas frame, or ")
        model = self._model
        if model.kind.outcome == "survival" and times is not None:
            model = hazards.for_prediction(model, measure)
        return prediction.predict([model], newdata, times, measure, inherited(self, level))

    def baseline_hazard(self) -> pd.DataFrame:
        if self._model.kind.outcome != "survival":
            return super().baseline_hazard()
        return hazards.baseline_hazard(self._model)
