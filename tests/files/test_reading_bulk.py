"""Large files go through Arrow's parser. It must give what the careful parser gives."""

import csv
import random

import numpy as np
import pandas as pd
import pytest
from reading_support import with_warnings, written

import epimodels as em
from epimodels.files import bulk, bulk_plan, text_files
from epimodels.files.reading import read_columns

KINDS = [
    lambda rng: str(rng.randrange(-5, 200)),
    lambda rng: str(rng.randrange(2)),
    lambda rng: f"{rng.gauss(0, 50):.2f}",
    lambda rng: f"{rng.uniform(1, 900):.3f}",
    lambda rng: repr(round(rng.gauss(20, 9), 1)),
    lambda rng: f"{round(rng.gauss(20, 9), 2):g}",
    lambda rng: repr(rng.gauss(0, 1) * 10 ** rng.randrange(-30, 30)),
    lambda rng: f"{rng.gauss(0, 1) * 10 ** rng.randrange(-9, 15):.{rng.randrange(1, 17)}g}",
    lambda rng: rng.choice(["Yes", "No", "yes"]),
    lambda rng: rng.choice(["Zürich", "Genève", "a, b; c", 'say "no"', "two\nlines", " x "]),
    lambda rng: rng.choice(["TRUE", "FALSE"]),
    lambda rng: f"2019-01-{rng.randrange(1, 29):02}",
    lambda rng: rng.choice(["Neither agree nor disagree", "Neither agree nor differ", "Agree"]),
    lambda rng: f"P{rng.randrange(10**6)}",
]
ODD_NUMBERS = (
    "007 042.0 -0 -0.0 +5 .5 5. 1e5 1E-05 1.250e5 1e-400 1e400 1e-30 1e3104049863 1e4294967297 inf "
    "-Inf INF Infinity 1,250 1.250 52,3 １２ −3 12345678901234567 123456789012345678901 99 99.0 "
    "99.00 9.9 0.1234567890123456789 2.50 2.5 1_000 0x1F 1d5 <5"
)
ODD_WORDS = "nan NaN na null None .a #DIV/0! True Total All Suppressed c0 c1 - ---"
ODD_SPACES = ["1 000", " 5", "5 ", "\xa0", "\t", "\ufeff5", "a\rb"]
ODD_CELLS = [*ODD_NUMBERS.split(), *ODD_WORDS.split(), *ODD_SPACES]
ODD_LINES = ["", " ", "1", '"open', 'a"b', '"a"b', '"a" ', ' "a"', "---"]
OPTIONS = [
    *[{}] * 6,
    {"missing_values": [99, "None"]},
    {"missing_values": {"c0": ["9.9", "52,3", "<5"]}},
    {"decimal": ","},
    {"decimal": "."},
    {"text": ["c0"], "numbers": ["c1"]},
    {"merge_case": True},
]


def random_file(rng):
    delimiter, quoting = rng.choice(",,,;\t|"), rng.choice([0, 0, 0.5, 1])
    mark = rng.choice(".,") if delimiter != "," else "."
    kinds, size = rng.choices(KINDS, k=rng.randrange(2, 6)), rng.choice([3, 12, 40])
    rows = [[f"c{j}" for j in range(len(kinds))]]
    rows += [[kind(rng).replace(".", mark) for kind in kinds] for _ in range(size)]
    for choices, times in (["", "NA", "."], rng.randrange(6)), (ODD_CELLS, rng.randrange(4)):
        for _ in range(times):
            rng.choice(rows[1:])[rng.randrange(len(kinds))] = rng.choice(choices)
    if rng.random() < 0.1:
        columns = list(zip(*rows[1:], strict=True))[1:]
        counts = [[int(c) for c in cells if c.removeprefix("-").isdecimal()] for cells in columns]
        rows.append(["Total", *(str(sum(each)) for each in counts)])
    for odd_row in (rows[0], [""] * len(kinds), [" "] * len(kinds), [*rows[1], "1"], rows[1][1:]):
        if rng.random() < 0.04:
            rows.insert(rng.randrange(1, len(rows) + 1), odd_row)

    def field(cell):
        needs_quotes = any(character in cell for character in f'{delimiter}"\n')
        return (
            '"' + cell.replace('"', '""') + '"' if needs_quotes or rng.random() < quoting else cell
        )

    lines = [delimiter.join(map(field, row)) for row in rows]
    if rng.random() < 0.1:
        lines[1:] = [line + delimiter for line in lines[1:]]
        lines[0] += rng.choice(["", delimiter])
    if rng.random() < 0.15:
        odd = rng.choice(ODD_LINES)
        in_a_row = delimiter.join([odd, *map(field, rows[1][1:])])
        lines.insert(rng.randrange(2, len(lines) + 1), rng.choice([odd, in_a_row, in_a_row]))
    ending = rng.choice(["\n", "\r\n"])
    start = rng.choice(
        [""] * 6 + ["\ufeff", f"A title{ending}{ending}", f"sep={delimiter}{ending}"]
    )
    return start + ending.join(lines) + rng.choice([ending, ending, ending * 2, ""])


def outcome(path, choose, options):
    def attempt():
        try:
            return read_columns(path, choose, **options)
        except em.EpiError as error:
            return str(error)

    return with_warnings(attempt)


def assert_paths_agree(path, monkeypatch, rng):
    monkeypatch.setattr(bulk, "BLOCK_BYTES", rng.choice([60, 400, 10_000]))
    # So that the odd cells are often beyond those from which the reading is planned.
    monkeypatch.setattr(bulk_plan, "_ROWS_SAMPLED", rng.choice([1, 200]))
    choose = rng.choice([None, None, lambda names: names[-1:], lambda names: names[:2]])
    assert_same_outcome(path, monkeypatch, choose, rng.choice(OPTIONS))


def assert_same_outcome(path, monkeypatch, choose, options):
    monkeypatch.setattr(text_files, "SMALLEST_BULK_BYTES", np.inf)
    expected, expected_warnings = outcome(path, choose, options)
    monkeypatch.setattr(text_files, "SMALLEST_BULK_BYTES", 0)
    found, found_warnings = outcome(path, choose, options)
    assert found_warnings == expected_warnings
    if isinstance(expected, str) or isinstance(found, str):
        assert found == expected
    else:
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.fixture
def careful_readings(monkeypatch):
    """A list that grows each time the careful parser is used."""
    calls, table_of = [], text_files.table_of
    monkeypatch.setattr(text_files, "table_of", lambda *given: calls.append(1) or table_of(*given))
    return calls


@pytest.mark.parametrize("seed", range(4))
def test_the_two_parsers_agree(tmp_path, monkeypatch, careful_readings, seed):
    rng, files = random.Random(seed), 150
    for _ in range(files):
        assert_paths_agree(written(tmp_path, random_file(rng)), monkeypatch, rng)
    assert len(careful_readings) < 1.4 * files


@pytest.fixture
def registry():
    rng, size = np.random.default_rng(1), 6000
    return pd.DataFrame(
        {
            "area": rng.choice(["North", "South, far"], size),
            "age": rng.integers(18, 90, size),
            "dose": np.where(rng.random(size) < 0.1, np.nan, rng.normal(size=size)),
            "level": rng.normal(size=size) * 10.0 ** rng.integers(-40, 40, size),
        }
    )


@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_floats_are_exact(tmp_path, careful_readings, registry, dialect):
    registry.to_csv(tmp_path / "data.csv", index=False, **dialect)
    pd.testing.assert_frame_equal(em.read(tmp_path / "data.csv"), registry, check_exact=True)
    assert not careful_readings


@pytest.mark.parametrize(
    "last_line",
    ["\ufeffNorth,50,1,1", "North,50,1e3104049863b,1", "North,50,1e4294967297,1", "North,50,1,1,"]
    + ["North,50,1," + "1" * 400, "x" * 140_000 + ",50,1,1", "---,,,"],
    ids=lambda line: line[:25],
)
def test_the_two_parsers_agree_on_a_late_oddity(tmp_path, monkeypatch, registry, last_line):
    text = registry[:1200].to_csv(index=False)
    path = written(tmp_path, f"{text}{last_line}\n")
    # The last line starts a block of its own.
    monkeypatch.setattr(bulk, "BLOCK_BYTES", len(text.partition("\n")[2]) - 1)
    assert_same_outcome(path, monkeypatch, None, {})


def test_the_two_parsers_agree_under_a_long_title(tmp_path, monkeypatch, registry):
    path = written(tmp_path, "\n" * 990 + registry.to_csv(index=False))
    assert_same_outcome(path, monkeypatch, None, {})


def test_rows_of_many_kilobytes_are_read_in_bulk(read, careful_readings):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(700, 250))).add_prefix("v")
    pd.testing.assert_frame_equal(read(data.to_csv(index=False)), data, check_exact=True)
    assert not careful_readings


@pytest.mark.parametrize(
    "late", ["P-x", "", "NA", " P-x", "Zoë", "12", "Total", "All ages", "id", "YES\nyes", "a\tb"]
)
@pytest.mark.parametrize("options", [{}, {"merge_case": True}, {"missing_values": [12, "P-7"]}])
def test_the_two_parsers_agree_on_identifiers(tmp_path, monkeypatch, late, options):
    ids = [f"P-{i}" for i in range(900)] + late.split("\n") + ["p-1"]
    text = pd.DataFrame({"id": ids, "n": 1, "arm": "all"}).to_csv(index=False)
    assert_same_outcome(written(tmp_path, text), monkeypatch, None, options)


def test_numbers_after_the_first_identifiers_are_noticed(tmp_path, monkeypatch):
    ids = [f"P-{i}" for i in range(700)] + list(map(str, range(9000)))
    path = written(tmp_path, pd.DataFrame({"id": ids, "n": 1}).to_csv(index=False))
    assert_same_outcome(path, monkeypatch, None, {})


def test_thousands_of_identifiers_beside_padded_codes(read):
    rows = "".join(f"P{i},00{i % 3},{'yes' if i else 'YES'}\n" for i in range(9000))
    frame, (warning,) = with_warnings(read, "id,code,ill\n" + rows)
    assert list(frame.iloc[0]) == ["P0", "000", "yes"] and "'code' is kept as text" in warning


@pytest.mark.parametrize("block_bytes", [300, 1 << 22])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_labels_that_differ_in_one_place_stay_apart(
    read, monkeypatch, careful_readings, block_bytes, quoting
):
    rng = random.Random(1)
    alike = [
        "x" * before + odd + "x" * (size - before)
        for size in range(1, 34)
        for before in range(size + 1)
        for odd in ("x", "y", "é", '"')
    ]
    # The first rows are short, so the longer labels come after the reading is planned.
    labels = ["first"] * 1000 + alike + rng.sample(alike, len(alike)) + ["z"]
    data = pd.DataFrame({"a": labels, "n": range(len(labels)), "b": labels})
    monkeypatch.setattr(bulk, "BLOCK_BYTES", block_bytes)
    pd.testing.assert_frame_equal(read(data.to_csv(index=False, quoting=quoting)), data)
    assert not careful_readings


@pytest.mark.parametrize("digits", [3, 12, 24, 30])
@pytest.mark.parametrize("levels", [3, 129, 257, 40_000])
def test_padded_codes_keep_their_zeros(read, careful_readings, digits, levels):
    codes = [f"{row % levels:0{digits}}" for row in range(40_000)]
    frame = read("code,n\n" + "".join(f"{code},1\n" for code in codes), text=["code"])
    assert list(frame.code) == codes and not careful_readings


def test_a_field_beyond_the_header(read):
    with pytest.raises(em.EpiError, match="line 10002 has 3 fields"):
        read("a,b\n" + "10,20,\n" * 10_000 + "10,20,30\n")


def test_checks_reach_columns_that_are_not_chosen(tmp_path, careful_readings, registry):
    text = registry.to_csv(index=False)

    def ages(content):
        return read_columns(written(tmp_path, content), lambda names: ["age"])

    total = f"Total,{registry.age.sum()},,\n"
    assert ages(text + total).to_dict("list") == {"age": list(registry.age)}
    with pytest.raises(em.EpiError, match="repeated header"):
        ages(text + text)
    assert not careful_readings
    with pytest.raises(em.EpiError, match="line 6002 has 3 fields"):
        ages(text + "North,50,1.5\n")
