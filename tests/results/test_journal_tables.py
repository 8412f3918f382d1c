"""Tables in each format, and as LibreOffice and TeX set them."""

import re
import shutil
import subprocess
import zipfile

import docx
import openpyxl
import pytest
from paper_parts import exposure_table, result, table_one
from support import close

import epimodels as em
from epimodels.results.output.display import section

FORMULA = '=HYPERLINK("x") <b>&amp; \\input{a} $x^2$ 50% β≥1 ~#_[*]'


def needs(*programs):
    missing = [name for name in programs if not shutil.which(name)]
    return pytest.mark.skipif(bool(missing), reason=f"no {', '.join(missing)} on PATH")


def awkward():
    header = [FORMULA, (FORMULA, "a"), (FORMULA, FORMULA)]
    rows = [FORMULA, [FORMULA, "-1.0 (-inf, inf)", "2"], [f"  {FORMULA}", "3", "4"]]
    return result(FORMULA, (section(FORMULA, header, rows, 1, [FORMULA]),), notes=(FORMULA,))


def run(*command, folder):
    return subprocess.run(command, cwd=folder, capture_output=True, timeout=180, check=True)


def intervals(table):
    texts = (text for part in table._content.sections for row in part.rows for text in row[1:])
    return [text for text in texts if "(" in text]


def test_text_and_markdown_show_spanners_and_footnotes():
    lines = repr(exposure_table(2)).splitlines()
    start, end = re.search(r"-+ Model 1 \(a\) -+", lines[2]).span()
    assert lines[3][start:end].split() == ["HR", "(95%", "CI)", "p"]
    assert lines[-1] == "(a) Adjusted for Sex, Race and ethnicity and Smoking at baseline."
    text = table_one().to_markdown()
    assert "| Smoking at baseline: Never smoked (n = 8,020) |" in text
    assert "| **Behaviour and setting** |" in text and "| &emsp;Non-Hispanic Black |" in text


def test_html_carries_a_style_that_touches_nothing_else():
    page = table_one()._repr_html_()
    rules = re.findall(r"([^{}]+)\{", page.partition("<style>")[2].partition("</style>")[0])
    selectors = [each.strip() for rule in rules for each in rule.split(",")]
    assert selectors and all(each.startswith("div.epimodels ") for each in selectors)
    assert re.search(r'<th colspan="2"[^>]*><div>Smoking at baseline', page)
    assert "<b>" not in awkward().to_html()


def test_word_has_three_rules_and_repeats_its_header(tmp_path):
    table_one().to_word(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    (table,) = document.tables
    spanners, header, heading, *_ = table.rows
    assert [c.text for c in spanners.cells] == ["", "", *["Smoking at baseline"] * 2, ""]
    assert len(table._tbl.xpath("w:tr[w:trPr/w:tblHeader]")) == 2
    rules = table._tbl.xpath(".//w:tblBorders/* | .//w:tcBorders/*")
    assert {rule.tag.partition("}")[2] for rule in rules} == {"top", "bottom"}
    assert not table._tbl.xpath("w:tr[position() > 2]//w:tcBorders")
    assert table.rows[5].cells[0].paragraphs[0].paragraph_format.left_indent.pt == 10
    assert document.paragraphs[0].style.font.color.rgb is None
    assert document.paragraphs[-1].text == (
        "Abbreviations: Q1, first quartile; Q3, third quartile; SD, standard deviation; "
        "SMD, standardized mean difference."
    )


@needs("soffice", "pdftotext")
def test_no_number_breaks_in_word(tmp_path):
    if shutil.which("fc-match"):
        face = run("fc-match", "Times New Roman", folder=tmp_path).stdout.decode()
        if not re.search("Times|Liberation Serif|Tinos", face):
            pytest.skip("no font with the widths of Times New Roman, such as Liberation Serif")
    tables = [table_one(60), exposure_table(1), exposure_table(3), exposure_table(9)]
    em.report([*tables, awkward()], tmp_path / "t.docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    run("soffice", profile, "--headless", "--convert-to", "pdf", "t.docx", folder=tmp_path)
    text = run("pdftotext", "-layout", "t.pdf", "-", folder=tmp_path).stdout.decode()
    text, expected = re.sub(" +", " ", text), [t for table in tables for t in intervals(table)]
    assert all(text.count(each) >= expected.count(each) for each in expected)
    assert text.count("Never smoked") >= 2 and "HYPERLINK" in text


@needs("pdflatex", "pdftotext")
@pytest.mark.parametrize("options", ["10pt", "12pt,a4paper"])
def test_latex_compiles_and_fits_the_page(tmp_path, cohort, options):
    both = em.interaction(em.logistic("y ~ g * C(site)", cohort), "g", "site")
    tables = [table_one(), table_one(60), exposure_table(3), exposure_table(9), awkward(), both]
    parts = [table.to_latex() for table in tables]
    parts += [t.to_latex(caption=f"Caption {i}", label=f"tab:{i}") for i, t in enumerate(tables)]
    (tmp_path / "t.tex").write_text(
        rf"\documentclass[{options}]{{article}}\usepackage{{booktabs,graphicx,longtable}}"
        + "\\begin{document}\n"
        + "\\clearpage\n".join(parts)
        + r"\end{document}",
        encoding="utf-8",
    )
    for _ in range(2):
        log = run("pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex", folder=tmp_path).stdout
    assert not re.findall(rb"Overfull.*|Float too large.*", log)
    numbers = re.findall(r"newlabel\{tab:\d\}\{\{(\d)", (tmp_path / "t.aux").read_text())
    assert numbers == list("123456")
    text = run("pdftotext", "t.pdf", "-", folder=tmp_path).stdout.decode()
    assert text.count("Centre 60") == 2 and text.count("Model 8") == 2


def test_latex_floats_only_when_numbered():
    plain, numbered = table_one().to_latex(), table_one().to_latex(caption="5% of A_1", label="t:a")
    assert r"\begin{table}" not in plain and r"\cmidrule(lr){3-4}" in plain and "$-$0.28" in plain
    assert r"\caption{5\% of A\_1}\label{t:a}" in numbered and r"\hline" not in numbered
    assert r"\rotatebox" in exposure_table(3).to_latex() and r"\endhead" in table_one(60).to_latex()


def test_excel_holds_the_table_and_the_unrounded_numbers(tmp_path):
    table = em.two_by_two(5, 0, 2, 9, ci="exact")
    table.to_excel(tmp_path / "t.xlsx", digits=1)
    printed, numbers = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert ("exposed", "5", "0", "5") in [row[:4] for row in printed.values]
    header, *rows = numbers.values
    assert list(header) == list(table.table())
    risk = next(row for row in rows if row[:2] == ("unexposed", "risk"))
    close(risk[2], 2 / 11, 1e-15, 0)
    assert next(row for row in rows if row[1] == "OR")[4] == "inf"


def test_excel_holds_no_formula(cohort, tmp_path):
    fit = em.logistic("y ~ g", cohort)
    for table in (awkward(), fit):
        table.to_excel(tmp_path / "t.xlsx", labels={"g": FORMULA}, title="=1+1\x00")
        for sheet in openpyxl.load_workbook(tmp_path / "t.xlsx"):
            assert {cell.data_type for row in sheet.rows for cell in row} <= {"s", "n"}
    assert sheet["A3"].value == f"{FORMULA}[q]"


@pytest.mark.parametrize("form", ["word", "excel"])
def test_office_files_hold_no_date_of_writing(tmp_path, form):
    for name in "ab":
        getattr(table_one(), f"to_{form}")(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    with zipfile.ZipFile(tmp_path / "a") as archive:
        assert {entry.date_time[0] for entry in archive.infolist()} == {1980}
        assert max(re.findall(rb">(\d{4})-", archive.read("docProps/core.xml"))) < b"2020"
