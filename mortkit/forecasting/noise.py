"""Sampling noise: how crude rates scatter about the true ones."""

import numpy as np
from scipy.special import ndtri

from mortkit._utils.common import Array, binomial, tails
from mortkit.data import MortalityData

_FEW_DEATHS, _PATHS_AT_ONCE = 10, 16


def dispersion(data: MortalityData, fitted: Array) -> Array:
    """How much noisier than binomial the crude rates are about a fit, by age and population.

    It puts lx weights on the scale of real lives, and takes in the model's own misfit.
    """
    p = fitted.clip(1e-12, 1 - 1e-12)
    pearson = np.where(data.usable, data.cubes["w"] * (data.cubes["q"] - p) ** 2 / (p * (1 - p)), 0)
    freedom = np.maximum(data.usable.sum(axis=1, keepdims=True) - 2, 1)
    return (pearson.sum(axis=1, keepdims=True) / freedom).clip(min=1 if data.has_counts else 1e-6)


def sampling_dispersion(data: MortalityData) -> Array:
    """The same ratio from the data alone, so that it is equal for all models.

    A second difference over the years removes the trend, and then a difference between
    neighbouring ages removes each year's own shock. What is left is compared with binomial noise.
    """
    q, lives = (np.where(data.usable, data.cubes[key], np.nan) for key in "qw")
    level = (q[:, :-2] + q[:, 1:-1] + q[:, 2:]) / 3
    variance = level * (1 - level) * (1 / lives[:, :-2] + 4 / lives[:, 1:-1] + 1 / lives[:, 2:])
    z = np.diff(q, 2, axis=1) / np.sqrt(np.where(variance > 0, variance, np.nan))
    squares = z**2
    if len(z) > 1:  # each age is compared with the one below it and the one above it
        between = np.diff(z, axis=0, prepend=np.nan, append=np.nan) ** 2 / 2
        squares = np.concatenate([between[:-1], between[1:]], axis=1)
    count = np.isfinite(squares).sum(axis=1, keepdims=True)
    ratio = np.where(count > 0, np.nansum(squares, axis=1, keepdims=True) / count.clip(min=1), 1)
    return ratio.clip(min=1 if data.has_counts else 1e-6)


def effective_lives(data: MortalityData, overdispersion: Array) -> Array:
    """The lives whose binomial noise is as large as that of the table's last crude rates."""
    return (data.cubes["w"][:, -3:].mean(axis=1, keepdims=True) / overdispersion).clip(1, 1e12)


def resample(q: Array, lives: Array, rng: np.random.Generator) -> Array:
    """The crude rates that so many lives might give."""
    heads = np.ceil(lives).clip(1, 2**31 - 1)
    return np.where(np.isnan(q), np.nan, binomial(rng, heads, np.nan_to_num(q).clip(0, 1)) / heads)


def resample_quickly(paths: Array, lives: Array, rng: np.random.Generator) -> None:
    """`resample` many paths in place. It is exact only where deaths or survivors are few.

    Elsewhere the deaths are normal, with the Cornish-Fisher term that gives them the binomial's
    skewness. That is several times faster, and scoring spends most of its time here.
    """
    heads = np.broadcast_to(np.ceil(lives), paths.shape[1:])
    for first in range(0, len(paths), _PATHS_AT_ONCE):
        q = paths[first : first + _PATHS_AT_ONCE]
        mean = heads * q.clip(0, 1)
        variance = mean - mean * q.clip(0, 1)
        z = rng.standard_normal(q.shape, np.float32)
        deaths = np.rint(mean + np.sqrt(variance) * z + (1 - 2 * q) * (z * z - 1) / 6)
        few = variance < _FEW_DEATHS
        trials = np.broadcast_to(heads, q.shape)[few]
        deaths[few] = binomial(rng, trials, mean[few] / trials)
        np.divide(deaths.clip(0, heads), heads, out=q)


def with_noise(q: Array, limits: Array, lives: Array, level: float) -> Array:
    """Widen limits for the true q into limits for the crude q of so many lives.

    On Anscombe's scale, arcsin sqrt((deaths + 3/8) / (lives + 3/4)), binomial noise has the fixed
    variance 1 / (4 lives + 2). So there the two uncertainties add in squares.
    """

    def to_angle(rate: Array) -> Array:
        return np.arcsin(np.sqrt((lives * rate.clip(0, 1) + 3 / 8) / (lives + 3 / 4)))

    centre = to_angle(q.clip(*limits))  # a user's central forecast may lie outside its paths
    noise = ndtri(tails(level)[1]) / np.sqrt(4 * lives + 2)
    down, up = np.hypot(to_angle(limits) - centre, noise)
    angles = np.clip([centre - down, centre + up], 0, np.pi / 2)
    noisy = ((np.sin(angles) ** 2 * (lives + 3 / 4) - 3 / 8) / lives).clip(0, 1)
    return np.where(q == 1, 1, noisy)
