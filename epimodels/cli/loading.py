"""Open the file that a command names."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from epimodels import datasets
from epimodels.cli import flags, values
from epimodels.errors import FileError, InputError
from epimodels.files.reading import read_columns
from epimodels.imports import load_extra
from epimodels.origins.episodes import SPLIT_MARKS, has_split_marks
from epimodels.paths import as_path

_EXAMPLE = "example:"
_PARQUET = (".parquet", ".parq", ".pq")


def load_data(given: dict[str, Any], whole: bool) -> Any:
    """The data; unless `whole`, only the columns whose names the command mentions.

    A folder of Parquet files stays where it is, as a Dask frame.
    """
    file = given["file"]
    if file.startswith(_EXAMPLE):
        return datasets.load(file.removeprefix(_EXAMPLE))
    if file != "-" and as_path(file).is_dir():
        return _partitions(as_path(file), given)
    options = {name: value for name, value in given.items() if name in flags.READING}
    if "missing_values" in options:
        options["missing_values"] = values.markers(options["missing_values"])
    if "dates" not in options:
        # They then describe the text dates of the formula.
        options |= dict.fromkeys(flags.DATE_READING)
    if whole or "replicate_weights" in given:
        return read_columns(file, None, **options)
    return read_columns(file, partial(_needed, _typed_text(given)), **options)


def _needed(typed: str, names: Sequence[str]) -> list[str]:
    """Split follow-up is known by its columns, so they are kept."""
    marks = SPLIT_MARKS if has_split_marks(names) else ()
    return [name for name in names if name in marks or _may_name(typed, name)]


def _partitions(folder: Path, given: dict[str, Any]) -> Any:
    if not any(path.suffix in _PARQUET for path in folder.rglob("*")):
        raise FileError(
            f"{str(folder)!r} is a folder with no .parquet files; name a file, or a folder of those"
        )
    whole_data = {*flags.READING, *flags.SURVEY, "subset", "impute"} - {*flags.DATE_READING}
    for name in sorted(given.keys() & whole_data):
        raise InputError(
            f"--{name.replace('_', '-')} is not supported for a folder of Parquet files, which is "
            "never read whole; leave it out, or name one file"
        )
    frames = load_extra("dask.dataframe", "dask", "a folder of Parquet files")
    try:
        return frames.read_parquet(folder, parquet_file_extension=_PARQUET)
    except (OSError, ValueError) as error:
        raise FileError(
            f"cannot read the Parquet files in {str(folder)!r}: {error}; remove or rewrite any "
            "that are damaged"
        ) from error


def can_be_read_again(given: dict[str, Any]) -> bool:
    return given.get("file", "-") != "-" and not given["file"].startswith(_EXAMPLE)


def _typed_text(given: dict[str, Any]) -> str:
    parts: list[Any] = []
    for name, value in given.items():
        if name != "file" and name not in flags.OUTPUT:
            parts += value if isinstance(value, list | tuple) else [value]
    return "\n".join(map(str, parts))


def _may_name(typed: str, column: str) -> bool:
    """Errs towards yes: a name can also be spelt with escapes or equivalent letters."""
    return column in typed or "\\" in typed or not (typed + column).isascii()
