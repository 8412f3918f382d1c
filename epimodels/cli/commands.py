"""Which commands there are, and which flags each takes."""

import sys
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from epimodels.cli import flags
from epimodels.errors import EpiError
from epimodels.imports import load
from epimodels.version import __version__


class _PlainHelpSwitch:
    def get_help_option(self, ctx: Any) -> Any:
        option = super().get_help_option(ctx)  # type: ignore[misc]
        option.metavar = ""
        return option


class _Command(_PlainHelpSwitch, TyperCommand):
    pass


class _Group(_PlainHelpSwitch, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)

_SHARED = "reference freq weights robust cluster missing engine ci level inestimable design"
_MODELS = {
    "logistic": ("Odds ratios.", "event trials firth"),
    "log-binomial": ("Risk ratios.", "event trials"),
    "modified-poisson": ("Risk ratios, with robust variance.", "event trials"),
    "linear-risk": ("Risk differences.", "event trials"),
    "poisson": ("Rate ratios.", "event person_time dispersion aggregated"),
    "negative-binomial": ("Rate ratios for overdispersed counts.", "event person_time aggregated"),
    "cox": ("Hazard ratios, from 'Surv(time, status) ~ ...'.", "event ties id"),
    "conditional-logistic": ("Odds ratios within matched strata(set).", "event set_freq"),
    "linear": ("Mean differences.", ""),
}
_DATA = (flags.SURVEY, flags.ROWS, flags.READING)
_TABLE = "design ci correction level"


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            metavar="",
            help="Show the version.",
        ),
    ] = False,
) -> None:
    """Regression, interaction and standardization for epidemiologists."""


def _register(
    name: str, summary: str, leading: list[Parameter], keywords: str, *groups: dict[str, Parameter]
) -> None:
    def command(**given: Any) -> None:
        try:
            load("epimodels.cli.running").run(name.replace("-", "_"), given)
        except (EpiError, MemoryError) as error:
            message = flags.in_flags(str(error)) or "out of memory; use fewer rows or columns"
            print(f"error: {message}", file=sys.stderr)
            raise typer.Exit(1) from None

    parameters = leading + [flags.ANALYSIS[keyword] for keyword in keywords.split()]
    parameters += [parameter for group in (*groups, flags.OUTPUT) for parameter in group.values()]
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, cls=_Command, help=summary)(command)


for _name, (_summary, _own) in _MODELS.items():
    _register(_name, _summary, flags.INPUT, f"{_own} {_SHARED}", flags.EFFECTS, flags.PAPER, *_DATA)
_register(
    "crosstab",
    "Hand tables from rows: 'y ~ exposure + strata(z)'.",
    flags.INPUT,
    f"event reference freq trials person_time per missing weights cluster {_TABLE}",
    *_DATA,
)
_register(
    "table1",
    "The participants' characteristics.",
    [flags.INPUT[0], flags.argument("variables", list[str], "Columns, or such as 'C(stage)'.")],
    "freq weights cluster reference level",
    flags.TABLE_ONE,
    flags.SURVEY,
    {"subset": flags.ROWS["subset"]},
    flags.READING,
)
_register(
    "kaplan-meier",
    "Survival curves, from 'Surv(time, status) ~ group'.",
    flags.INPUT,
    "event reference freq weights cluster id missing level",
    flags.CURVES,
    *_DATA,
)
_register(
    "two-by-two",
    "Measures from the four cells of a table.",
    [
        flags.argument("a", int, "Exposed, with the outcome."),
        flags.argument("b", int, "Exposed, without it."),
        flags.argument("c", int, "Unexposed, with the outcome."),
        flags.argument("d", int, "Unexposed, without it."),
    ],
    _TABLE,
)
