"""Which commands there are, and which flags each takes."""

import re
import sys
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

from epimodels.cli import flags
from epimodels.errors import EpiError
from epimodels.imports import load
from epimodels.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_SHARED = "reference freq weights robust cluster missing engine ci level"
_MODELS = {
    "logistic": ("Odds ratios.", "event trials firth"),
    "log-binomial": ("Risk ratios.", "event trials"),
    "modified-poisson": ("Risk ratios, with robust variance.", "event trials"),
    "linear-risk": ("Risk differences.", "event trials"),
    "poisson": ("Rate ratios.", "event person_time dispersion"),
    "cox": ("Hazard ratios, from 'Surv(time, status) ~ ...'.", "event ties id"),
    "conditional-logistic": ("Odds ratios within matched strata(set).", "event"),
    "linear": ("Mean differences.", ""),
}
_TABLE = "design ci correction level"


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Regression, interaction and standardization for epidemiologists."""


def _with_flag_names(message: str) -> str:
    """Errors name Python keywords, such as event=2; here the user types --event=2."""
    keywords = "|".join([*flags.READING, *flags.ANALYSIS, *flags.EFFECTS])
    pattern = rf"(?<![\w'=(])({keywords})=(True|(?=[\s.,;]|$))?"
    return re.sub(pattern, lambda m: f"--{m[1].replace('_', '-')}{'=' * (m[2] is None)}", message)


def _register(
    name: str, summary: str, leading: list[Parameter], keywords: str, *groups: dict[str, Parameter]
) -> None:
    def command(**given: Any) -> None:
        try:
            load("epimodels.cli.running").run(name.replace("-", "_"), given)
        except (EpiError, MemoryError) as error:
            message = _with_flag_names(str(error)) or "out of memory; use fewer rows or columns"
            print(f"error: {message}", file=sys.stderr)
            raise typer.Exit(1) from None

    parameters = leading + [flags.ANALYSIS[keyword] for keyword in keywords.split()]
    parameters += [parameter for group in (*groups, flags.OUTPUT) for parameter in group.values()]
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=summary)(command)


for _name, (_summary, _own) in _MODELS.items():
    _register(_name, _summary, flags.INPUT, f"{_own} {_SHARED}", flags.EFFECTS, flags.READING)
_register(
    "crosstab",
    "Hand tables from rows: 'y ~ exposure + strata(z)'.",
    flags.INPUT,
    f"event reference freq trials person_time per missing {_TABLE}",
    flags.READING,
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
