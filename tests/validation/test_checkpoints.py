import warnings

import pandas as pd
import pytest
from countries import Slope
from support import expects, small

import mortkit as mk
from mortkit.models.base import Forecaster

pytestmark = expects("Some forecasts raise concerns")
MEASURES = [name for name in mk.MEASURES if name != "MSE"]


def tables():
    return {name: small(seed) for seed, name in enumerate("ab")}


@pytest.fixture
def fitted(monkeypatch):
    """The names of the built-in models that have been fitted."""
    names, estimate = [], Forecaster.estimate
    monkeypatch.setattr(
        Forecaster, "estimate", lambda self, data: names.append(self.name) or estimate(self, data)
    )
    return names


@pytest.mark.parametrize("data", [tables(), small()], ids=["dict", "table"])
def test_a_comparison_resumes_with_the_same_scores(data, tmp_path, fitted):
    models = {"auto": "auto", "short": mk.model("LC", lookback=6), "drift": "drift"}
    expected, path = mk.compare(data, models, 8, 3), tmp_path / "board.jsonl"
    mk.compare(data, models, 8, 3, checkpoint=path)
    fitted.clear()
    resumed = mk.compare(data, models, 8, 3, checkpoint=path)
    pd.testing.assert_frame_equal(resumed.table(MEASURES), expected.table(MEASURES))
    assert repr(resumed) == repr(expected) and not fitted

    def width(observed, forecast):
        lower, upper = forecast.interval(0.5, observed=True)
        return upper - lower

    pd.testing.assert_series_equal(resumed.score(width), expected.score(width))


def test_only_what_is_new_changed_or_damaged_is_fitted_again(tmp_path, fitted):
    def refitted(data, models, **options):
        fitted.clear()
        board = mk.compare(data, models, 8, 3, checkpoint=path, **options)
        names = list(fitted)
        assert list(board.score()) == list(mk.compare(data, models, 8, 3, **options).score())
        return names

    path = tmp_path / "board.jsonl"
    assert refitted(tables(), ["LC"]) == ["LC"] * 4
    assert refitted(tables(), ["LC", "CFM"]) == ["CFM"] * 4
    assert refitted(tables() | {"b": small(7)}, ["LC"]) == ["LC"] * 2
    assert refitted(tables(), ["LC"], jump_off="observed") == ["LC"] * 4
    path.write_bytes(path.read_bytes()[:-50])
    assert refitted(tables(), ["LC"], jump_off="observed") == ["LC"]
    assert refitted(tables(), ["LC"], jump_off="observed") == []


def test_a_model_of_ones_own_is_kept_if_it_has_a_revision(tmp_path):
    calls = []

    class Own:
        def __init__(self, error):
            self.error = error

        def fit_many(self, tables):
            calls.append(self.error)
            return {name: Slope(self.error, table) for name, table in tables.items()}

    def count(error, data=None):
        calls.clear()
        mk.compare(data or tables(), Own(error), 8, 3, checkpoint=tmp_path / "own.jsonl")
        return len(calls)

    with pytest.warns(UserWarning, match="does not keep Own.*revision"):
        assert count(0) == count(0) == 2
    Own.revision = 1
    with warnings.catch_warnings(action="ignore", category=mk.PlausibilityWarning):
        assert [count(0), count(0), count(0.01)] == [2, 0, 2]
        assert count(0, tables() | {"b": small(7)}) == 2  # what it learned from has changed
        Own.revision = 2
        assert count(0) == 2
    for expected in (6, 0):
        calls.clear()
        with pytest.warns(UserWarning, match="one population at a time"):
            mk.study(tables(), Own(0), "hold-out", checkpoint=tmp_path / "study.json")
        assert len(calls) == expected


@pytest.mark.parametrize("text", ["", "my notes", '{"format": "mortkit-comparison", "version": 9}'])
def test_another_file_is_left_alone(tmp_path, text):
    (path := tmp_path / "notes.txt").write_text(text)
    with pytest.raises(mk.DataError, match="not a mortkit-comparison checkpoint"):
        mk.compare(small(), "naive", checkpoint=path)
    assert path.read_text() == text
