"""Fuzz with atheris: python tests/fuzz_parsers.py PARSER -max_total_time=60

The parsers are formula, dag, file, dates and condition.
Formulas are parsed and resolved but never evaluated. Any exception but EpiError is a finding.
"""

import contextlib
import sys
import warnings
from unittest import mock

import atheris
import pandas as pd

with atheris.instrument_imports(include=["epimodels"]):
    from epimodels.bias.dag_text import parse_dag
    from epimodels.data.dates import century_note, looks_like_dates, parse_dates
    from epimodels.errors import EpiError
    from epimodels.files import text_files
    from epimodels.files.options import Options
    from epimodels.files.sources import Source
    from epimodels.formula.conditions import judge
    from epimodels.formula.expressions import Declared, Expression
    from epimodels.formula.syntax import parse
    from epimodels.notes import Notes

COLUMNS = ["y", "a", "b", "C", "class", "ph.ecog", "age (y)"]
FRAME = pd.DataFrame(dict.fromkeys(COLUMNS, (0.0, 1.0, None))).assign(b=["p", None, "q"])
# Bytes above 127 stand for these, so that the fuzzer reaches past the tokenizers.
WORDS = [
    *COLUMNS,
    *[
        "Surv(",
        "strata(",
        "offset(",
        "cluster(",
        "I(",
        "C(",
        "Q(",
        "ns(",
        "np.",
        "**",
        "->",
        "<-",
        "<->",
        "[latent]",
        "dag{",
        "sep=",
    ],
    *[" and ", " or ", "not ", "%in%", "is.na(", "missing(", "==", ">=", "'p'"],
    *["lambda ", " for ", " in ", " if ", "df=", ":=", "é", "²", "\u2028", "Total", "1,000", "NA"],
]
DATE_WORDS = [
    *["2019-01-05", "05/01/2019", "13.01.", "05jan", "5-Jan-", "Jan 5, ", "19", "2019", "0000"],
    *[" 10:30", ":59.5", " pm", "+01:00", "Z", "%d/%m/%y", "%Y%m%d", "%I", "%p", "%z", "%f"],
    *[" until 2005", " until 0001", "٣", "ſ"],
]


def text_of(data):
    return "".join(chr(byte) if byte < 128 else WORDS[byte % len(WORDS)] for byte in data)


def formula(data):
    text = text_of(data)
    parsed = parse(text if "~" in text else f"y ~ {text}", COLUMNS)
    for code in (parsed.outcome, *parsed.times, *parsed.factors, *parsed.strata, *parsed.offsets):
        Expression.resolve(code, COLUMNS, {})


def condition(data):
    """Comparisons and their logic are judged; the expressions within them are only resolved."""
    text = text_of(data)
    with mock.patch.object(Expression, "evaluate", lambda *_, **__: Declared(FRAME.a.to_numpy())):
        verdict = judge(text, FRAME)
    assert not (verdict.true & verdict.unknown).any()


def dag(data):
    parse_dag(text_of(data))


def file(data):
    """The two parsers must agree, on the frame or on the error."""
    source = Source("data.csv", data if len(data) % 4 == 0 else text_of(data).encode())
    outcomes = []
    for smallest in (0, sys.maxsize):
        text_files.SMALLEST_BULK_BYTES, notes = smallest, Notes()
        try:
            outcome = text_files.text_file(source, Options(), notes).to_csv()
        except EpiError as error:
            outcome = str(error)
        outcomes.append((outcome, notes.publish()))
    assert outcomes[0] == outcomes[1], outcomes


def dates(data):
    """The first line is the date_format if it holds a code, and each other line a value."""
    text = "".join(chr(b) if b < 128 else DATE_WORDS[b % len(DATE_WORDS)] for b in data)
    first, *texts = text.split("\n")
    date_format = first if "%" in first else None
    looks_like_dates(texts)
    found = parse_dates("entry", texts, (None, True, False)[len(first) % 3], date_format)
    century_note("entry", texts, found, date_format)
    assert len(found) == len(texts) and (found == found).all()


if __name__ == "__main__":
    parser = {"formula": formula, "dag": dag, "file": file, "dates": dates, "condition": condition}[
        sys.argv.pop(1)
    ]
    warnings.simplefilter("ignore")

    def attempt(data):
        with contextlib.suppress(EpiError):
            parser(data)

    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()
