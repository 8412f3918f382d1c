"""The `epimodels` command. Nothing heavy is imported until a command runs."""

from epimodels.cli.commands import app


def main() -> None:
    app(prog_name="epimodels")
