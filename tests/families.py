"""Seeded problems with known minima, each awkward in one way."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds

from tests.problems import jitter


class Case(NamedTuple):
    f: Callable
    g: Callable
    x0: np.ndarray
    least: float
    bounds: Bounds | None = None


def _quadratic(rng):
    n = int(rng.integers(2, 7))
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return np.logspace(0, 1, n)[:, None] * rotation, rng.normal(size=n)


def _squares(root, centre, x0, least):
    return Case(
        lambda x: least + np.sum((root @ (x - centre)) ** 2),
        lambda x: 2 * root.T @ (root @ (x - centre)),
        x0,
        least,
    )


def bowl(rng):
    root, centre = _quadratic(rng)
    return _squares(root, centre, rng.normal(size=centre.size), 1.0)


def tiny_start(rng):
    root, centre = _quadratic(rng)
    return _squares(root, centre, 1e-9 * rng.normal(size=centre.size), 1.0)


def quartic(rng):
    root, centre = _quadratic(rng)
    return Case(
        lambda x: np.sum((root @ (x - centre)) ** 4),
        lambda x: 4 * root.T @ (root @ (x - centre)) ** 3,
        rng.normal(size=centre.size),
        0.0,
    )


def _steepened(rng, h, slope, scale):
    root, centre = _quadratic(rng)
    return Case(
        lambda x: np.sum(h(scale * root @ (x - centre))),
        lambda x: scale * root.T @ slope(scale * root @ (x - centre)),
        rng.normal(size=centre.size),
        centre.size * h(0.0),
    )


def rounded_corner(rng):
    return _steepened(rng, lambda t: np.hypot(1, t), lambda t: t / np.hypot(1, t), 1e3)


def outliers(rng):
    return _steepened(rng, lambda t: 1 + np.log1p(t * t), lambda t: 2 * t / (1 + t * t), 1e2)


def rates(rng):
    """A Poisson likelihood, with a pole on each lower bound."""
    counts = 10 ** rng.uniform(-5, 1, int(rng.integers(2, 7)))
    return Case(
        lambda x: np.sum(x - counts * np.log(x)),
        lambda x: 1 - counts / x,
        np.full(counts.size, 3.0),
        np.sum(counts - counts * np.log(counts)),
        Bounds(0, np.inf),
    )


def vertex(rng):
    lower = rng.uniform(0, 1, 2)
    return Case(
        lambda x: np.sum((x + 1) ** 3),
        lambda x: 3 * (x + 1) ** 2,
        lower + rng.uniform(0.05, 0.3, 2),
        np.sum((lower + 1) ** 3),
        Bounds(lower, np.inf),
    )


def blemished(case, blemish):
    """The `fun` and `jac` that a user might give for a case."""
    f, g = case.f, case.g
    return {
        "exact": (f, g),
        "noise": (lambda x: f(x) * (1 + 1e-6 * jitter(x)), g),
        "noise, differenced": (lambda x: f(x) * (1 + 1e-7 * jitter(x)), None),
        "float32, differenced": (lambda x: float(np.float32(f(x))), None),
        "rounded, differenced": (lambda x: np.round(f(x), 5), None),
        "rough gradient": (f, lambda x: g(x) + 1e-6 * jitter(x)),
        "wrong gradient": (f, lambda x: g(x) + 1),
    }[blemish]
