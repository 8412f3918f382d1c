"""The arguments of `read`, checked."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from epimodels.arguments import as_list, flag, one_of, whole
from epimodels.errors import InputError, NotFoundError, WrongTypeError, suggestion
from epimodels.files.missing import Markers, declared_markers

Chooser: TypeAlias = Callable[[list[str]], Collection[str]]


@dataclass(frozen=True)
class Options:
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing_values: Mapping[str | None, frozenset[str]] = field(default_factory=dict)
    merge_case: bool = False
    text: tuple[str, ...] | None = None
    numbers: tuple[str, ...] | None = None
    dates: tuple[str, ...] | None = None
    dayfirst: bool | None = None
    date_format: str | Mapping[str, str] | None = None
    choose: Chooser | None = None

    def markers(self, name: str) -> Markers:
        declared = self.missing_values
        everywhere, own = (declared.get(key, frozenset()) for key in (None, name))
        return Markers(everywhere | own, with_usual=None not in declared)

    def declared_type(self, name: str) -> str | None:
        """'text', 'numbers' or 'dates', if the user said what a column holds."""
        kinds = ("text", "numbers", "dates")
        return next((kind for kind in kinds if name in (getattr(self, kind) or ())), None)

    def format_of(self, name: str) -> str | None:
        formats = self.date_format
        return formats.get(name) if isinstance(formats, Mapping) else formats

    def wanted(self, names: list[str]) -> list[str]:
        """The columns to return, once every name in the options is known to be in the file."""
        for argument in ("missing_values", "text", "numbers", "dates"):
            for name in getattr(self, argument) or ():
                if name is not None and name not in names:
                    raise NotFoundError(
                        f"{argument}= names {name!r}, which is not a column of the file; "
                        f"{suggestion(name, names)}"
                    )
        chosen = set(names if self.choose is None else self.choose(list(names)))
        return [name for name in names if name in chosen] or names


def checked_options(choose: Chooser | None, **given: Any) -> Options:
    checks: dict[str, Callable[[str, Any], Any]] = {
        "decimal": lambda name, value: one_of(name, value, (".", ",")),
        "header_row": lambda name, value: whole(name, value, 1),
        "missing_values": lambda _, value: declared_markers(value),
        "text": _column_names,
        "numbers": _column_names,
        "dates": _column_names,
        "dayfirst": flag,
    }
    flag("merge_case", given.get("merge_case", False))
    values = {
        name: checks[name](name, value) if name in checks else value
        for name, value in given.items()
        if value is not None
    }
    options = Options(choose=choose, **values)
    typed = Counter((options.text or ()) + (options.numbers or ()) + (options.dates or ()))
    for name in (name for name, times in typed.items() if times > 1):
        raise InputError(f"{name!r} is in more than one of text=, numbers= and dates=; keep one")
    described = options.date_format if isinstance(options.date_format, Mapping) else {}
    is_idle = not options.dates and (options.dayfirst, options.date_format) != (None, None)
    if is_idle or not set(described) <= set(options.dates or ()):
        raise InputError(
            "dayfirst= and date_format= describe the columns in dates=; name them there"
        )
    return options


def _column_names(argument: str, value: Any) -> tuple[str, ...] | None:
    names = as_list(value)
    if not all(isinstance(name, str) for name in names):
        raise WrongTypeError(f"{argument} takes a list of column names; got {value!r}")
    return tuple(dict.fromkeys(names)) or None
