"""What the book promises of every page: its parts, its captions, and the order of teaching."""

import re
import runpy

import nbformat
import pytest
from pybtex.database import parse_file
from support import ROOT

import mortkit as mk

BOOK = ROOT / "book"
CHAPTERS = sorted(BOOK.glob("chapters/*.ipynb"))
LESSONS = [*CHAPTERS, *sorted(BOOK.glob("cases/*.ipynb"))]
# A chapter, and what no code before it may use.
TAUGHT = {
    "life-tables": r"mk\.(life_table|expectancy|annuity)",
    "laws-of-mortality": r"mk\.fit",
    "exposure": r"mk\.exposure",
    "survival-curves": r"mk\.survival",
    "experience": r"mk\.experience",
    "comparing-populations": r"mk\.(standardise|decompose|excess|ungroup)",
    "lee-carter": '"LC"',
    "period-index": r"\.forecast\(",
    "cohort-prices": r"cohort=True",
    "multiplicative": '"multiplicative"',
    "additive": '"additive"',
    "common-factor": '"CFM"',
    "joint-k": '"joint-K"',
    "augmented-common-factor": '"ACFM"',
    "accuracy": r"mk\.accuracy",
    "fixed-origin": r"mk\.(compare|cross_validate|folds)",
    "two-factors": '"LC2(-O)?"',
    "cairns-blake-dowd": '"CBD"',
    "cohort-effects": '"APC"',
    "cohort-models": '"(RH|M[678]|Plat)"',
    "smoothing": r'"HU"|"product-ratio"|mk\.smooth',
    "auto": r'(?<!jump_off=)"auto"',
    "valuing-a-scheme": r"mk\.value",
    "affine-idea": '"BS"',
    "nelson-siegel": '"AF[GRU]?NS"',
    "cir": '"CIR"',
    "heligman-pollard": '"HP"',
    "dynamic-smoother": '"DLM"',
    "bayesian-lee-carter": '"BLC"',
}


def cells(path, kind=None):
    return [cell for cell in nbformat.read(path, 4).cells if kind in (None, cell.cell_type)]


def text(path, kind):
    return "\n".join(cell.source for cell in cells(path, kind))


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def test_the_files_are_numbered_as_the_contents_are():
    listed = re.findall(r"book/chapters/(\S+)", (ROOT / "_toc.yml").read_text("utf-8"))
    assert listed == [path.stem for path in CHAPTERS]
    assert [int(name[:2]) for name in listed] == list(range(1, len(listed) + 1))


@each(CHAPTERS)
def test_nothing_is_used_before_it_is_taught(path):
    later = [one.stem[3:] for one in CHAPTERS[CHAPTERS.index(path) + 1 :]]
    code = text(path, "code")
    assert not [name for name in later if name in TAUGHT and re.search(TAUGHT[name], code)]


@each(LESSONS)
def test_a_lesson_ends_with_a_summary_reading_and_exercises(path):
    prose = text(path, "markdown")
    assert re.findall("^## (.*)", prose, re.M)[-3:] == ["Summary", "Further reading", "Exercises"]
    assert "(pen and paper).**" in prose


@each(LESSONS)
def test_every_exercise_is_solved_in_prose(path):
    exercises = text(path, "markdown").split("**Exercise ")[1:]
    assert exercises and all("<summary>The solution in words</summary>" in e for e in exercises)
    for cell in cells(path, "code"):
        if "hide-cell" in cell.metadata.get("tags", []):
            assert not cell.source.splitlines()[-1].startswith("#")


@each([BOOK / "welcome.ipynb", *LESSONS])
def test_every_figure_has_a_caption_alt_text_and_the_books_colours(path):
    for cell in cells(path, "code"):
        shown = [output["data"] for output in cell.outputs if "data" in output]
        labels = cell.metadata.get("mystnb", {})
        if labels or any("image/png" in data for data in shown):
            # The caption is given to all that a cell displays, so the figure must be alone.
            assert ["image/png" in data for data in shown] == [True], cell.source
            caption, alt = labels["figure"]["caption"], labels["image"]["alt"]
            assert len(caption.split()) > 4 and len(alt.split()) > 9 and alt != caption
        assert not re.search(r'"#[0-9A-Fa-f]{6}"', cell.source), "use mk.colour, or C0, C1 ..."


@each(CHAPTERS)
def test_equations_are_numbered_in_order_and_in_markdown_that_jupyter_shows(path):
    prose = text(path, "markdown")
    equations = re.findall(r"^\$\$$(.*?)^\$\$$", prose.split("## Summary")[0], re.S | re.M)
    numbers = [rf"\tag{{{int(path.stem[:2])}.{n + 1}}}" for n in range(len(equations))]
    assert [equation.split()[-1] for equation in equations] == numbers
    assert not re.search(r"\{\w+(:\w+)?\}`", prose), "a role shows as raw text in JupyterLab"


def test_the_european_case_tests_the_same_learners_as_the_chapter():
    (models,) = (c.source for c in cells(CHAPTERS[43]) if c.source.startswith("def features"))
    assert models in text(BOOK / "cases/europe.ipynb", "code")


@pytest.mark.slow
def test_the_researchers_example_is_short_and_runs(tmp_path, monkeypatch):
    page = (BOOK / "reference/api/validation.md").read_text("utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.S)
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert len(code.splitlines()) < 30 and (tmp_path / "skill.pdf").stat().st_size
    assert "CommonDrift &" in (tmp_path / "table.tex").read_text()


def test_each_citation_names_its_own_entry_and_each_entry_is_cited():
    entries = parse_file(BOOK / "reference/references.bib").entries
    prose = "\n".join(text(path, "markdown") for path in LESSONS)
    citations = re.findall(r"\[([^][]*)\]\([./\w]*bibliography\.md#?(\w*)\)", prose)
    assert {key for _, key in citations} == set(entries)
    for words, key in citations:
        surname = entries[key].persons["author"][0].last_names[0].strip("{}")
        assert words.startswith(surname) and entries[key].fields["year"] in words


@pytest.mark.slow
def test_the_generated_pages_are_fresh(monkeypatch):
    monkeypatch.syspath_prepend(BOOK)
    for path, expected in runpy.run_path(BOOK / "refresh.py")["generated_pages"]().items():
        assert path.read_text("utf-8") == expected, "run: python book/refresh.py pages"


def test_the_book_asks_to_be_cited_as_this_version():
    assert f"\nversion: {mk.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"version {mk.__version__}." in text(BOOK / "welcome.ipynb", "markdown")
