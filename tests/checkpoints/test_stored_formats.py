"""Files that version 1 wrote. They are never regenerated: every later release must open them."""

import json
import shutil
from pathlib import Path

import pytest

import mortkit as mk

DATA = mk.datasets.denmark().select(range(60, 70), range(2000, 2010), "male")
CALLS = {
    "study": lambda path: mk.study(DATA, ["LC", "ensemble"], ["hold-out"], checkpoint=path)["MSE"][
        0
    ],
    "affine-fit": lambda path: mk.fit(DATA, "BS", n_factors=1, checkpoint=path).loglik,
    "affine-uncertainty": lambda path: len(
        mk.fit(DATA, "BS", n_factors=1).uncertainty(n=2, checkpoint=path).draws
    ),
}
STORED = {
    "study": lambda done: done["male | hold-out"][0]["MSE"],
    "affine-fit": lambda done: done["male: BS 1 False, round 3"][0]["history"][-1],
    "affine-uncertainty": len,
}


@pytest.mark.parametrize("kind", CALLS)
def test_version_1_opens_whole(kind, tmp_path):
    original = Path(__file__).with_name(f"{kind}-1.json")
    path = Path(shutil.copy(original, tmp_path))
    assert CALLS[kind](path) == pytest.approx(
        STORED[kind](json.loads(original.read_text())["done"])
    )
    assert path.read_bytes() == original.read_bytes()  # nothing had to be done again
