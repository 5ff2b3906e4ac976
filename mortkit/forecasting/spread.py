"""How the true q may turn out: paths, and the quantiles in each cell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from mortkit._utils import limits as most
from mortkit._utils.common import Array, tails
from mortkit.data.grid import Grid

_SAMPLE = 1000  # paths behind quantiles that have no formula
_CELLS_AT_ONCE = 4_000_000
_FEW_PARTS = 20  # a mixture of more than this is sampled
_HALVINGS = 16
_EDGE = 1e-15  # keeps the logit of 0 and 1 finite


@dataclass(frozen=True)
class Stratification:
    """Stratified sampling of paths, on the sum of ``weights`` times log m.

    Attributes:
        table: Its ages, years and populations label the weights.
        shares: For each path in turn, the quantile of that sum at which it should lie.
    """

    table: Grid
    weights: Array
    shares: Iterator[float]

    def on(self, table: Grid, ages: Array, dates: Array) -> Array:
        """The weights at the nearest of other ages and dates, for another table's populations."""
        pairs = (ages, self.table.ages), (dates, self.table.years)
        x, t = (abs(theirs[:, None] - ours).argmin(axis=0) for theirs, ours in pairs)
        weights = self.weights * (self.table.years > dates[0] - 1)[:, None]  # the past is known
        moved = np.zeros((len(ages), len(dates), len(table.populations)))
        np.add.at(moved, np.ix_(x, t, table.counterparts(self.table)), weights)
        return moved


class Spread:
    """A family gives `draw`, and `quantiles` if it has a formula."""

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Paths of q, shaped (path, age, year, population)."""
        raise NotImplementedError

    @property
    def stored(self) -> int | None:
        """How many paths it picks from, if they were drawn beforehand."""
        return None

    def stratified(self, strata: Stratification) -> "Spread | None":
        """The spread with stratified paths; None if the family cannot stratify."""
        return None

    def batches(self, n: int, rng: np.random.Generator, cells: int) -> Iterator[Array]:
        """Paths of q in batches, so that the work on each takes little memory."""
        size = max(1, _CELLS_AT_ONCE // cells)
        for done in range(0, n, size):
            yield self.draw(min(size, n - done), rng)

    def sample(self, n: int, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """All the batches in one array."""
        cells = int(np.prod(shape))
        paths, done = np.empty((most.paths(n, cells), *shape)), 0
        for batch in self.batches(n, rng, cells):
            paths[done : done + len(batch)] = batch
            done += len(batch)
        return paths

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        """One cube for each probability. The seed is fixed, so they never change."""
        shape = self.draw(1, np.random.default_rng(0)).shape[1:]
        paths = self.sample(_SAMPLE, np.random.default_rng(0), shape)
        return np.quantile(paths, probabilities, axis=0, overwrite_input=True)

    def limits(self, level: float) -> Array:
        """The lower and upper limits in each cell."""
        return self.quantiles(tails(level))


@dataclass(frozen=True)
class Samples(Spread):
    """Paths that have been drawn already."""

    paths: Array

    @property
    def stored(self) -> int:
        return len(self.paths)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.paths[rng.choice(len(self.paths), n, replace=n > len(self.paths))]

    def batches(self, n: int, rng: np.random.Generator, cells: int) -> Iterator[Array]:
        chosen = rng.choice(len(self.paths), n, replace=n > len(self.paths))
        for part in np.array_split(chosen, min(n, 1 + n * cells // _CELLS_AT_ONCE)):
            yield self.paths[part]

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        return np.quantile(self.paths, probabilities, axis=0)


@dataclass(frozen=True)
class Changed(Spread):
    """Another spread, with the same change made to each path. The change must keep their order."""

    inner: Spread
    change: Callable[[Array], Array]

    @property
    def stored(self) -> int | None:
        return self.inner.stored

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.change(self.inner.draw(n, rng))

    def stratified(self, strata: Stratification) -> Spread | None:
        inner = self.inner.stratified(strata)
        return inner and Changed(inner, self.change)

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        return self.change(self.inner.quantiles(probabilities))


@dataclass(frozen=True)
class Mixture(Spread):
    """Each path comes from one of several spreads, picked at random."""

    parts: Sequence[Spread]
    weights: Array | None = None

    @property
    def stored(self) -> int | None:
        return max(part.stored or 0 for part in self.parts) or None

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        counts = np.bincount(rng.choice(len(self.parts), n, p=self.weights))
        paths = [part.draw(int(count), rng) for part, count in zip(self.parts, counts) if count]
        return rng.permutation(np.concatenate(paths))

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        """Solve the sum of weight * Phi((y - median) / sd) = p for y = logit q, in each cell.

        Each part is taken as the normal that has its own median and its own quantile at p. For
        the Lee-Carter family and the benchmarks, that is exact.
        """
        if len(self.parts) > _FEW_PARTS:
            return super().quantiles(probabilities)
        cubes = np.array([part.quantiles([0.5, *probabilities]) for part in self.parts])
        medians, *ends = logit(cubes.clip(_EDGE, 1 - _EDGE)).swapaxes(0, 1)
        found = expit([self._solve(medians, end, p) for end, p in zip(ends, probabilities)])
        agree = (cubes[:, 1:] == cubes[:1, 1:]).all(axis=0)  # as in an open group, where q is 1
        return np.where(agree, cubes[0, 1:], found)

    def _solve(self, medians: Array, ends: Array, p: float) -> Array:
        """By halving: the mixture's quantile lies between the lowest and the highest part's."""
        sd = (abs(ends - medians) / max(abs(ndtri(p)), 1e-9)).clip(min=1e-9)
        low, high = ends.min(axis=0), ends.max(axis=0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = np.average(ndtr((middle - medians) / sd), axis=0, weights=self.weights) < p
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2
