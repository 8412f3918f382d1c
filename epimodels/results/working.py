"""The arithmetic behind a result, written down as it is done."""

from epimodels.labels import printable
from epimodels.results.output.display import Section
from epimodels.results.output.text import plain_text


class Explanation(str):
    """Text that shows itself unquoted at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def shown(value: float) -> str:
    """Enough digits to follow on a calculator."""
    whole = float(value).is_integer() and abs(value) < 1e15
    text = f"{value:z.0f}" if whole else f"{value:.6g}"
    return f"({text})" if value < 0 else text


class Working:
    """Lines of arithmetic. Each step returns the value that it records."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def heading(self, text: str) -> None:
        self._lines += ["", printable(text)]

    def say(self, text: str) -> None:
        self._lines.append(f"  {printable(text)}")

    def table(self, part: Section) -> None:
        self._lines += ["", plain_text(part)]

    def step(self, name: str, formula: str, value: float, **symbols: float) -> float:
        """Record `name = formula = the formula with numbers = value`; symbols are in braces."""
        letters = formula.format(**{symbol: symbol for symbol in symbols})
        numbers = formula.format(**{symbol: shown(v) for symbol, v in symbols.items()})
        parts = dict.fromkeys([name, letters, numbers, shown(value).strip("()")])
        self.say(" = ".join(parts))
        return value

    def text(self) -> str:
        return "\n".join(self._lines).strip("\n")


class Unrecorded(Working):
    """For arithmetic that nobody will read, such as that of thousands of strata."""

    def say(self, text: str) -> None:
        pass

    def heading(self, text: str) -> None:
        pass

    def step(self, name: str, formula: str, value: float, **symbols: float) -> float:
        return value
