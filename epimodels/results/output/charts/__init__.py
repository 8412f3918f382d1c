"""Plots as plain data that can draw themselves into one axes, and be stored as JSON.

Series differ by shape or dash as well as by colour. Fields named in `PERSON_LEVEL` are drawn as
images and never stored. A new field needs a plain default, for the sake of old pickles.
"""

from epimodels.results.output.charts.balance import Balance
from epimodels.results.output.charts.curves import Curve, Curves, curve_of
from epimodels.results.output.charts.dose_response import DoseResponse
from epimodels.results.output.charts.flow import Flow, FlowStep
from epimodels.results.output.charts.forest import MAX_FOREST_LINES, Forest, ForestLine, forest_of
from epimodels.results.output.charts.joint_effects import JointEffects
from epimodels.results.output.charts.panels import Panels
from epimodels.results.output.charts.style import Chart, new_axes, set_title
from epimodels.results.output.charts.survival import Survival, round_times

__all__ = [
    "CHARTS",
    "MAX_FOREST_LINES",
    "PERSON_LEVEL",
    "Balance",
    "Chart",
    "Curve",
    "Curves",
    "DoseResponse",
    "Flow",
    "FlowStep",
    "Forest",
    "ForestLine",
    "JointEffects",
    "Panels",
    "Survival",
    "curve_of",
    "forest_of",
    "new_axes",
    "round_times",
    "set_title",
]
PERSON_LEVEL = ("points", "censored")
CHARTS = {
    kind.__name__: kind
    for kind in (Balance, Curves, DoseResponse, Flow, Forest, JointEffects, Panels, Survival)
}
