"""Readers' labels for variables and their levels, put into terms as they are shown."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from epimodels.arguments import mapping
from epimodels.errors import WrongTypeError
from epimodels.labels import value_name, with_short_numbers

_EXAMPLE = "{'sex': 'Sex', 'sex=1': 'Female'} or {'sex': {1: 'Female'}}"
# An equals sign in brackets or in a comparison belongs to the name: "ns(age, df=3)", "age>=65".
_SETTING = re.compile(r"((?:[^=(]|\((?:[^()]|\([^()]*\))*\)|(?<=[<>!])=)+)(?<![<>!])=(?!=)(.+)")
_BEFORE = r"(?P<before>^ *|, |\| |: ?| vs (?=[^,|]*=)|\{)"
_AFTER_NAME = r"(?=$|[=\[:}]|, | \((?:per |[nN] ?=))"
_AFTER_LEVEL = r"(?=$| \| | vs |: |, (?:[^,]*=|[^,]* vs |time |n \(%\))|\s\(?[nN] ?=)"


def split_setting(text: str) -> tuple[str, str | None]:
    """'sex=1' as ('sex', '1'), and a plain name as (name, None)."""
    found = _SETTING.fullmatch(text)
    return (found[1], found[2]) if found else (text, None)


def flat_labels(labels: Any) -> dict[str, str]:
    """`labels=` in the form that a `Content` holds: {'sex': 'Sex', 'sex=1': 'Female'}."""
    flat: dict[str, Any] = {}
    for name, label in mapping("labels", labels, _EXAMPLE).items():
        if isinstance(label, Mapping):
            flat |= {f"{name}={value_name(level)}": text for level, text in label.items()}
        else:
            flat[str(name)] = label
    for key, label in flat.items():
        if not isinstance(label, str) or not label.strip():
            raise WrongTypeError(
                f"the label of {key!r} must be text, as in {_EXAMPLE}; got {label!r}"
            )
    return flat


def labels_about(labels: Mapping[str, str], names: Collection[Any]) -> tuple[tuple[str, str], ...]:
    """The labels of some variables and of their levels."""
    return tuple(
        (key, label)
        for key, label in labels.items()
        if key in names or split_setting(str(key))[0] in names
    )


class Labels(dict[str, str]):
    """Flat labels, with the `exposure` that a bare '1 vs 0' compares and the groups' variable."""

    def __init__(
        self, labels: Mapping[str, str], exposure: str | None = None, by: str | None = None
    ) -> None:
        super().__init__(labels)
        self.exposure, self.by = exposure, by
        self._levels: dict[str, dict[str, str]] = {}
        for key, label in labels.items():
            name, level = split_setting(str(key))
            known = self._levels.setdefault(name, {})
            if level is not None:
                known[level] = label
        self._levels.pop("", None)

    @staticmethod
    def of(labels: Mapping[str, str]) -> "Labels":
        return labels if isinstance(labels, Labels) else Labels(labels)

    def variable(self, name: str) -> str:
        return self.get(name, name)

    def level(self, name: str | None, text: str) -> str:
        """One level of a variable, or a comparison of two."""
        known = self._levels.get(name or "", {})
        if text in known:
            return known[text]
        index, versus, reference = text.partition(" vs ")
        return known.get(index, index) + versus + known.get(reference, reference)

    def term(self, text: str) -> str:
        """Any of 'sex', 'sex=1', 'race[2]:sex', 'sex: 1 vs 0 | race=2' and '1 vs 0', labelled."""
        if not self._levels:
            return text
        parts, place = [], 0
        while found := self._start.search(text, place):
            labelled, end = self._read(text, found)
            parts += [text[place : found.end("before")], labelled]
            place = end
        return "".join(parts) + text[place:]

    def setting(self, text: str) -> str:
        """A heading such as 'sex=1 (n = 74)'. Others stay, as 'n' or 'p' may also be variables."""
        return self.term(text) if "=" in text or " vs " in text else text

    def axis(self, text: str) -> str:
        """A variable, or a phrase that ends 'of' a term."""
        if text in self._levels:
            return self.variable(text)
        phrase, of, term = text.partition(" of ")
        return phrase + of + self.term(term)

    def column(self, texts: Sequence[str]) -> list[str]:
        """Terms, of which the indented ones are levels of the variable above them."""
        shown = []
        above: list[tuple[int, str]] = []
        for text, short in zip(texts, with_short_numbers(texts), strict=True):
            bare = text.lstrip(" ")
            depth = len(text) - len(bare)
            above = [line for line in above if line[0] < depth]
            parent = self._variable_in(above[-1][1]) if above else None
            above.append((depth, bare))
            if bare in self._levels.get(parent or "", {}):
                shown.append(" " * depth + self.level(parent, bare))
            elif depth and not re.search(r"[:\[=]| vs ", bare):
                shown.append(short)
            else:
                labelled = self.term(text)
                shown.append(short if labelled == text else labelled)
        return with_short_numbers(shown)

    def _variable_in(self, text: str) -> str | None:
        """The variable that a line such as 'race, n (%)' is about."""
        named = (n for n in self._levels if text == n or text.startswith((f"{n}, ", f"{n} (")))
        return max(named, key=len, default=None)

    @cached_property
    def _start(self) -> re.Pattern[str]:
        options = f"(?P<name>{_any_of(self._levels)}){_AFTER_NAME}"
        if self._levels.get(self.exposure or ""):
            options += f"|(?P<versus>{self._comparison(self.exposure or '')}){_AFTER_LEVEL}"
        return re.compile(f"{_BEFORE}(?:{options})")

    def _comparison(self, name: str) -> str:
        level = f"(?:{_any_of(self._levels[name])}|[^,:|=]+?)"
        return f"{level} vs {level}"

    def _read(self, text: str, found: re.Match[str]) -> tuple[str, int]:
        """What was found, with any level that follows it, labelled; and where that ends."""
        name = found["name"]
        if name is None:
            return self.level(self.exposure, found["versus"]), found.end()
        known = _any_of(self._levels[name])
        forms = (
            rf"(=)({known})(){_AFTER_LEVEL}",
            rf"(\[)({known})(\])",
            rf"(: )({self._comparison(name)}|{known})(){_AFTER_LEVEL}",
        )
        for form in forms:
            if level := re.compile(form).match(text, found.end()):
                shown = self.variable(name) + level[1] + self.level(name, level[2]) + level[3]
                # A coefficient may name its own reference: "race[2] vs 3".
                reference = re.compile(rf" vs ({known}){_AFTER_LEVEL}").match(text, level.end())
                if reference:
                    return f"{shown} vs {self.level(name, reference[1])}", reference.end()
                return shown, level.end()
        return self.variable(name), found.end()


def _any_of(texts: Iterable[str]) -> str:
    """A pattern for the longest of the texts; with none, it matches nothing."""
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"
