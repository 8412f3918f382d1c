"""Fuzz a parser with atheris: python tests/fuzz_parsers.py formula|dag|file -max_total_time=60

Formulas are parsed and resolved but never evaluated. Any exception but EpiError is a finding.
"""

import contextlib
import sys
import warnings

import atheris

with atheris.instrument_imports(include=["epimodels"]):
    from epimodels.bias.dag_text import parse_dag
    from epimodels.errors import EpiError
    from epimodels.files import cell_values, decoding, delimited, grid
    from epimodels.formula.expressions import Expression
    from epimodels.formula.syntax import parse
    from epimodels.notes import Notes

COLUMNS = ["y", "a", "b", "C", "class", "ph.ecog", "age (y)"]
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
    *["lambda ", " for ", " in ", " if ", "df=", ":=", "é", "²", "\u2028", "Total", "1,000", "NA"],
]


def text_of(data):
    return "".join(chr(byte) if byte < 128 else WORDS[byte % len(WORDS)] for byte in data)


def formula(data):
    text = text_of(data)
    parsed = parse(text if "~" in text else f"y ~ {text}", COLUMNS)
    for code in (parsed.outcome, *parsed.times, *parsed.factors, *parsed.strata, *parsed.offsets):
        Expression.resolve(code, COLUMNS, {})


def dag(data):
    parse_dag(text_of(data))


def file(data):
    text = decoding.decode(data, None, Notes()) if len(data) % 4 == 0 else text_of(data)
    cells, delimiter = delimited.split(text, None)
    cell_values.typed_frame(grid.columns_of(cells, None, Notes()), delimiter, None, None, Notes())


if __name__ == "__main__":
    parser = {"formula": formula, "dag": dag, "file": file}[sys.argv.pop(1)]
    warnings.simplefilter("ignore")

    def attempt(data):
        with contextlib.suppress(EpiError):
            parser(data)

    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()
