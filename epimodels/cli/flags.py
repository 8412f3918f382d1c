"""The command's flags, in groups that several commands share."""

from inspect import Parameter
from typing import Annotated, Any

import typer


def _flag(
    name: str, kind: Any, text: str, default: Any = None, *names: str, **options: Any
) -> Parameter:
    option = typer.Option(*(names or [f"--{name.replace('_', '-')}"]), help=text, **options)
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _column(name: str, text: str) -> Parameter:
    return _flag(name, str | None, text, metavar="COLUMN")


def _pairs(name: str, text: str, metavar: str) -> Parameter:
    return _flag(name, list[str] | None, f"{text} Repeatable.", metavar=metavar)


def argument(name: str, kind: Any, text: str) -> Parameter:
    annotation = Annotated[
        kind, typer.Argument(help=text, metavar=name.upper(), show_default=False)
    ]
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=annotation)


def _group(panel: str, *parameters: Parameter) -> dict[str, Parameter]:
    for parameter in parameters:
        parameter.annotation.__metadata__[0].rich_help_panel = panel
    return {parameter.name: parameter for parameter in parameters}


INPUT = [
    argument("file", str, "A data file, or example:NAME for a bundled data set."),
    argument("formula", str, "Such as 'death ~ smoke * sex + age'."),
]
READING = _group(
    "Reading the file",
    _flag("sheet", str | None, "The Excel sheet's name."),
    _flag("encoding", str | None, "Such as cp1252."),
    _flag("delimiter", str | None, "The character between fields."),
    _flag("decimal", str | None, "The decimal mark: . or ,"),
    _flag("header_row", int | None, "The line with the column names, from 1."),
    _pairs("missing_values", "A marker of missing values, in place of the usual ones.", "TEXT"),
    _flag("merge_case", bool, "Merge levels that differ only in case or spaces.", False),
)
ANALYSIS = _group(
    "Analysis",
    _flag("event", str | None, "The outcome value that is the event."),
    _pairs("reference", "A reference level.", "NAME=LEVEL"),
    _column("freq", "Counts of identical people."),
    _column("trials", "Denominators, when the outcome counts events."),
    _column("person_time", "Time at risk."),
    _column("weights", "Sampling or inverse-probability weights."),
    _column("cluster", "Groups of correlated rows."),
    _column("id", "The person, where people have several rows."),
    _flag("robust", bool, "Use the sandwich variance.", False),
    _flag("firth", bool, "Use Firth's penalty.", False),
    _flag("dispersion", str | None, "pearson scales the variance for overdispersion."),
    _flag("ties", str | None, "efron (default) or breslow."),
    _flag("missing", str | None, "drop (default) or raise."),
    _flag("engine", str | None, "auto (default), statsmodels, lifelines or newton."),
    _flag("design", str | None, "cohort (default), case-control or cross-sectional."),
    _flag("correction", float | None, "Added to each cell if one is zero (default 0.5)."),
    _flag("per", float | None, "Give rates per this much person-time."),
    _flag("ci", str | None, "wald; for models also profile; for tables score, exact or mid-p."),
    _flag("level", float | None, "The confidence level (default 0.95)."),
)
EFFECTS = _group(
    "Effects",
    _flag("interaction", tuple[str, str] | None, "Two exposures.", metavar="A B"),
    _column("standardize", "An exposure for the g-formula."),
    _pairs("values", "An exposure's values, reference first.", "NAME=REF,INDEX"),
    _pairs("at", "A covariate's value, for --interaction.", "NAME=VALUE"),
    _flag("marginal", bool, "Interaction from standardized risks.", False),
    _flag("recode", bool, "Interaction against the lowest-risk cell.", False),
    _flag("population", str | None, "all (default), exposed or unexposed."),
    _column("by", "Standardize within these subgroups."),
    _pairs("times", "Times for Cox risks.", "T1,T2"),
    _pairs("competing", "A status that is a competing event.", "VALUE"),
    _flag("effect_ci", str | None, "delta (default), mover (interaction), bootstrap or bca."),
    _flag("replicates", int | None, "Bootstrap replicates (default 1000)."),
    _flag("seed", int | None, "The bootstrap's seed."),
    _flag("n_jobs", int | None, "Processes for the bootstrap."),
)
OUTPUT = _group(
    "Output",
    _flag("format", str, "text, csv, json or markdown.", "text"),
    _flag("report", str | None, "Also write an HTML report.", metavar="FILE"),
    _flag("explain", bool, "Print the calculation too (text format).", False),
)
