"""The command's flags, in groups that several commands share."""

import re
from inspect import Parameter
from typing import Annotated, Any

import typer


def _flag(
    name: str, kind: Any, text: str, default: Any = None, *names: str, **options: Any
) -> Parameter:
    if kind in (bool, bool | None):
        # A switch takes no value, so the help shows no type for it.
        options["metavar"] = ""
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
    argument("file", str, "A data file, - for standard input, or example:NAME for bundled data."),
    argument("formula", str, "Such as 'death ~ smoke * sex + age'."),
]
READING = _group(
    "Reading the file",
    _flag("sheet", str | None, "The Excel sheet's name."),
    _flag("encoding", str | None, "Such as cp1252."),
    _flag("delimiter", str | None, "The character between fields."),
    _flag("decimal", str | None, "The decimal mark: . or ,"),
    _flag("header_row", int | None, "The line with the column names, from 1."),
    _pairs(
        "missing_values",
        "A marker of missing values in place of the usual ones, or more for one column: alq=7,9.",
        "TEXT",
    ),
    _pairs("text", "A column to keep as written.", "COLUMN"),
    _pairs("numbers", "A column to read as numbers.", "COLUMN"),
    _pairs("dates", "A column to read as dates.", "COLUMN"),
    _flag(
        "dayfirst",
        bool | None,
        "05/01/2019 is in January, or (--no-) in May.",
        None,
        "--dayfirst/--no-dayfirst",
    ),
    _flag("date_format", str | None, "Such as %d/%m/%Y."),
    _flag("merge_case", bool, "Merge levels that differ only in case or spaces.", False),
)
DATE_READING = ("dayfirst", "date_format")
ANALYSIS = _group(
    "Analysis",
    _flag("event", str | None, "The outcome value that is the event."),
    _pairs("reference", "A reference level.", "NAME=LEVEL"),
    _column("freq", "Counts of identical people."),
    _column("set_freq", "Counts of identical matched sets."),
    _flag(
        "aggregated",
        bool | None,
        "Rows are cells of a table, or (--no-) sampled people.",
        None,
        "--aggregated/--no-aggregated",
    ),
    _flag("inestimable", str | None, "raise (default), or omit levels with no events and aliases."),
    _column("trials", "Denominators, when the outcome counts events."),
    _column("person_time", "Time at risk."),
    _column("weights", "Sampling or inverse-probability weights."),
    _column("cluster", "Groups of correlated rows."),
    _column("id", "The person, where people have several rows."),
    _flag("robust", bool | None, "Use the sandwich variance.", None, "--robust/--no-robust"),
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
SURVEY = _group(
    "Survey design (with --weights)",
    _column("strata", "The sampling strata."),
    _pairs("psu", "The sampling units of a stage.", "COLUMN"),
    _pairs("fpc", "A stage's population sizes or sampling fractions.", "COLUMN"),
    _flag("lonely", str | None, "raise (default), remove, adjust or average."),
    _flag("replicate_weights", str | None, "A regular expression for their names."),
    _flag("method", str | None, "JK1, JKn, BRR, Fay, SDR or bootstrap."),
    _flag("rho", float | None, "Fay's coefficient."),
    _flag("scale", float | None, "The multiplier of the replicates' sum of squares."),
)
ROWS = _group(
    "Rows and missing values",
    _flag("subset", str | None, "Such as 'age >= 20'; a domain, in a survey.", metavar="CONDITION"),
    _flag("impute", bool, "Impute incomplete covariates, and pool.", False),
    _flag("m", int | None, "The number of imputations."),
    _flag("iterations", int | None, "Of each imputation's chain."),
    _pairs("auxiliary", "A further predictor of the missing values.", "COLUMN"),
    _flag("seed", int | None, "For imputation and the bootstrap."),
    _flag("n_jobs", int | None, "Processes for imputation and the bootstrap."),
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
    _flag("propensity", str | None, "Covariates that make it doubly robust.", metavar="TERMS"),
    _pairs("times", "Times for Cox risks.", "T1,T2"),
    _pairs("competing", "A status that is a competing event.", "VALUE"),
    _flag("effect_ci", str | None, "delta (default), mover (interaction), bootstrap or bca."),
    _flag("replicates", int | None, "Bootstrap replicates (default 1000)."),
)
PAPER = _group(
    "Tables from the fit",
    _column("exposure_table", "An exposure's levels, counts and effects in several models."),
    _pairs("adjust", "One of those models and its covariates.", "NAME=TERMS"),
    _flag("quantiles", int | None, "The groups of a continuous exposure (default 4)."),
    _column("subgroups", "An exposure whose effect is wanted in subgroups."),
    _pairs("within", "A variable that makes those subgroups.", "COLUMN"),
    _flag("separate", bool, "Fit each subgroup on its own.", False),
    _flag("univariable", bool, "Crude effects beside the adjusted ones.", False),
    _column("dose_response", "An exposure whose effect is wanted as a curve."),
    _flag("knots", int | None, "The knots of that curve (default 4)."),
)
TABLE_ONE = _group(
    "Table 1",
    _column("by", "The groups."),
    _pairs("skewed", "A variable to show by its median.", "COLUMN"),
    _flag("p_values", bool, "Test that the groups are alike.", False),
)
CURVES = _group(
    "Curves",
    _pairs("times", "Times for the table.", "T1,T2"),
    _pairs("competing", "A status that is a competing event.", "VALUE"),
)
OUTPUT = _group(
    "Output",
    _flag("format", str, "text, csv, json or markdown.", "text"),
    _flag("report", str | None, "Also write an HTML report.", metavar="FILE"),
    _flag(
        "output", str | None, "Also write the tables: .docx, .xlsx, .tex or .html.", metavar="FILE"
    ),
    _flag("plot", str | None, "Also draw the last result: .png, .pdf or .svg.", metavar="FILE"),
    _flag("digits", int | None, "Decimal places of the estimates."),
    _pairs("labels", "A label, as in 'sex=Sex' or 'sex=1=Female'.", "NAME=TEXT"),
    _flag("title", str | None, "The last result's title."),
    _flag("explain", bool, "Print the calculation too (text format).", False),
)

_SPELLINGS = (
    (r"\b(aggregated|robust|dayfirst)=False", r"--no-\1"),
    (r"\bci=('(?:delta|mover|bootstrap|bca)')", r"--effect-ci=\1"),
    (r"\bat=\{'([^']*)': \.\.\.\}", r"--at=\1=..."),
    (r"exposure '([^']*)'( is cont.*?)values=\((\S+), (\S+)\).*", r"'\1'\2--values=\1=\3,\4"),
    (r"\b(text|numbers|dates)=\[('[^']*')\]", r"--\1=\2"),
    (r"\bmissing_values=\{'([^']*)': \[([^]]*)\]\}", r"--missing-values=\1=\2"),
    (r"\.subset\(\)", "--subset"),
    (r"\btimes=\[(\S+), (\S+)\]", r"--times=\1,\2"),
)


def in_flags(message: str) -> str:
    """Messages name Python keywords, such as event=2; here the user types --event=2."""
    for python, typed in _SPELLINGS:
        message = re.sub(python, typed, message)
    keywords = "|".join(
        [*READING, *ANALYSIS, *SURVEY, *ROWS, *EFFECTS, *TABLE_ONE, "adjust", "quantiles"]
    )
    pattern = rf"(?<![\w'=(-])({keywords})=(True|(?=[\s.,;]|$))?"
    return re.sub(pattern, lambda m: f"--{m[1].replace('_', '-')}{'=' * (m[2] is None)}", message)
