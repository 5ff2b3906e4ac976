import shutil
import subprocess
from html import escape

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from support import small

import mortkit as mk

NAMES = [r"\input{secret}", "[a] & b_c", "*50%* #1", "$x^2$ ~ {y}", "<b>a|b</b>", "a--b `c`", "_Å_"]


def awkward():
    columns = {"R&D": np.geomspace(1e-9, 1e-8, 7), "n": range(7), "p-value": [1e-5, *[0.25] * 6]}
    return pd.DataFrame(columns, pd.Index(NAMES, name="model"))


def test_markdown_keeps_names_as_text(tmp_path):
    text = mk.save(awkward(), tmp_path / "table.md").read_text(encoding="utf-8")
    page = MarkdownIt("commonmark").enable("table").render(text)
    assert page.count("<tr>") == 8
    for name in [*NAMES, "R&D", "<0.001", "1.00e-09"]:
        assert f">{escape(name)}</t" in page


@pytest.mark.skipif(not (shutil.which("xelatex") and shutil.which("pdftotext")), reason="no TeX")
def test_latex_compiles_and_keeps_names_as_text(tmp_path):
    mk.save(awkward(), tmp_path / "table.tex")
    paper = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for command in ("xelatex -halt-on-error paper.tex", "pdftotext -layout paper.pdf"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
    text = (tmp_path / "paper.txt").read_text(encoding="utf-8").replace("‘", "`")
    assert all(name in text for name in [*NAMES, "R&D"])


@pytest.mark.skipif(not shutil.which("xelatex"), reason="no TeX")
def test_a_ranking_fits_on_the_page(tmp_path):
    board = mk.compare({"a": small(1), "b": small(2)}, ["LC", "multiplicative", "naive"], 6, 2)
    mk.save(board, tmp_path / "table.tex", measure="CRPS_e65")
    paper = r"\documentclass{article}\begin{document}\noindent\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    log = subprocess.check_output(["xelatex", "-halt-on-error", "paper.tex"], cwd=tmp_path)
    assert b"Overfull" not in log


def test_numbers_are_rounded_by_column(tmp_path):
    frame = pd.DataFrame({"year": [1990, 2000], "a": [0.12345, -1.5], "b": [1234.56, np.nan]})
    assert mk.save(frame, tmp_path / "t.tex").read_text().splitlines()[4:6] == [
        r"1990 & 0.123 & 1235 \\",
        r"2000 & $-1.500$ &  \\",
    ]


def test_a_comparison_saves_its_ranking_in_every_format(tmp_path):
    board = mk.compare({"a": small(1), "b": small(2)}, ["LC", "naive"], 6, 2)
    for suffix in ("tex", "md", "csv", "html"):
        text = mk.save(board, tmp_path / f"board.{suffix}", measure="CRPS_e").read_text("utf-8")
        assert "won" in text and "p-value" in text
    sheets = pd.read_excel(mk.save(board, tmp_path / "board.xlsx", measure="CRPS_e"), None)
    np.testing.assert_allclose(
        sheets["CRPS_e by table"]["LC"], board.score("CRPS_e", "table")["LC"]
    )
