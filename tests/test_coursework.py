"""The assignments, released and marked by nbgrader itself."""

import shutil
import subprocess
import sys

import nbformat
import pytest
from nbgrader.api import Gradebook
from support import ROOT

import mortkit as mk

COURSE = ROOT / "book" / "coursework"
NAMES = sorted(path.name for path in (COURSE / "source").iterdir())
MISTAKES = {
    "1-life-tables": (
        "k[-1] + drift * np.arange(1, nahead + 1)",
        "np.full(nahead, k[-1])",
        {"forecast-index-check"},
    ),
    "3-validation": (
        "train = years[start:origin]",
        "train = years[start : origin + 1]",
        {"folds-growing", "folds-window"},
    ),
}


def nbgrader(folder, *arguments):
    subprocess.run(
        [sys.executable, "-m", "nbgrader", *arguments, "--log-level=ERROR"], cwd=folder, check=True
    )


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    shutil.copytree(COURSE / "source", folder / "source")
    shutil.copy(COURSE / "nbgrader_config.py", folder)
    nbgrader(folder, "generate_assignment", "*")
    return folder


def notebook(folder, name):
    return nbformat.read(folder / name / f"{name}.ipynb", 4)


def mark(course, name, student, *changes, solved=True):
    """Hand in the student's notebook with the solutions filled in; return each check's share."""
    work = notebook(course / "student", name)
    for cell, source in zip(work.cells, notebook(course / "source", name).cells, strict=True):
        if solved and cell.metadata.get("nbgrader", {}).get("solution"):
            cell.source = source.source
        for old, new in changes:
            cell.source = cell.source.replace(old, new)
    (folder := course / "submitted" / student / name).mkdir(parents=True)
    nbformat.write(work, folder / f"{name}.ipynb")
    nbgrader(course, "autograde", name, "--student", student)
    roles = [cell.metadata.get("nbgrader", {}) for cell in work.cells]
    checks = {role["grade_id"] for role in roles if role.get("grade") and not role["solution"]}
    with Gradebook(f"sqlite:///{course / 'gradebook.db'}") as book:
        submission = book.find_submission(name, student)
        assert submission.max_score == 100 > submission.max_code_score > 0
        return {
            grade.name: grade.score / grade.max_score
            for grade in submission.notebooks[0].grades
            if grade.name in checks
        }


@pytest.mark.parametrize("name", NAMES)
def test_solutions_earn_every_point_and_an_untouched_notebook_none(course, name):
    assert set(
        mark(course, name, "solved", ("STUDENT = 12345", "STUDENT = 20261234")).values()
    ) == {1}
    assert set(mark(course, name, "untouched", solved=False).values()) == {0}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_typical_mistake_loses_its_own_points(course, name):
    right, wrong, lost = MISTAKES[name]
    assert {
        check for check, share in mark(course, name, "hasty", (right, wrong)).items() if share < 1
    } == lost


@pytest.mark.parametrize("name", NAMES)
def test_the_published_version_is_the_generated_one(course, name):
    published, generated = (
        [cell.source for cell in notebook(folder / "student", name).cells]
        for folder in (COURSE, course)
    )
    assert published == generated


def test_student_numbers_pick_the_data():
    assert mk.coursework.my_denmark(7) == mk.coursework.my_denmark("7")
    assert len({mk.coursework.my_denmark(number) for number in range(30)}) > 20


def test_a_check_says_what_is_wrong():
    with pytest.raises(
        AssertionError, match=r"lx is 3 at position \[1\], and should be 2. Try again."
    ):
        mk.coursework.check("lx", [1, 3], [1, 2], "Try again.")
    with pytest.raises(AssertionError, match="return its result"):
        mk.coursework.check("lx", None, 1)
