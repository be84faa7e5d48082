"""Large problems whose owners know a rough inverse Hessian, or the Hessian's pattern."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, splu
from scipy.special import expit

from benchmarks.problem import Problem, boxed


@dataclass(frozen=True)
class Structured:
    problem: Problem
    guess: Any = None
    pattern: Any = None


def differences(side: int):
    """From the nodes of a square grid, with zeros round it, to its edges."""
    line = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side + 1, side))
    eye = sparse.eye_array(side)
    return sparse.csr_array(sparse.vstack([sparse.kron(line, eye), sparse.kron(eye, line)]))


def rough_inverse_laplacian(side: int) -> LinearOperator:
    line = 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    spectrum = np.add.outer(line, line) + 0.02

    def solve(v):
        return fft.idstn(fft.dstn(v.reshape(side, side), 1) / spectrum, 1).ravel()

    return LinearOperator((side**2,) * 2, solve, dtype=float)


def on_grid(name: str, side: int, edge, node, x0, lb=-np.inf, ub=np.inf) -> Structured:
    """The sum of an energy of each slope and one of each height; both return their derivative."""
    d, h = differences(side), 1 / (side + 1)

    def objective(u):
        (bending, force), (load, pull) = edge(d @ u / h), node(u)
        return h * h * (bending.sum() + load.sum()), h * (d.T @ force) + h * h * pull

    problem = boxed(f"{name}, {side}²", objective, np.full(side**2, 1.0) * x0, lb, ub)
    return Structured(problem, rough_inverse_laplacian(side), d.T @ d)


def nodes(side: int) -> tuple[np.ndarray, np.ndarray]:
    t = np.arange(1, side + 1) / (side + 1)
    return np.repeat(t, side), np.tile(t, side)


def elastic(slope):
    return slope**2 / 2, slope


def torsion(side: int) -> Structured:
    x, y = nodes(side)
    reach = np.minimum(np.minimum(x, 1 - x), np.minimum(y, 1 - y))
    return on_grid("torsion", side, elastic, lambda u: (-5 * u, -5), 0, -reach, reach)


def dome(side: int) -> np.ndarray:
    x, y = nodes(side)
    return 0.3 - 3 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)


def obstacle(side: int) -> Structured:
    return on_grid("obstacle", side, elastic, lambda u: (0 * u, 0), 0, dome(side))


def soap_film(side: int) -> Structured:
    def area(slope):
        return np.hypot(1, slope), slope / np.hypot(1, slope)

    return on_grid("film on a dome", side, area, lambda u: (0 * u, 0), 0, dome(side))


def combustion(side: int) -> Structured:
    return on_grid("combustion", side, elastic, lambda u: (-5 * np.exp(u),) * 2, 0, 0, 1)


def deblurring(side: int) -> Structured:
    rng, frequencies = np.random.default_rng(0), fft.fftfreq(side)
    blur = np.exp(-2 * (2 * np.pi) ** 2 * np.add.outer(frequencies**2, frequencies**2) / 2)

    def filtered(v, spectrum):
        return fft.ifft2(fft.fft2(v.reshape(side, side)) * spectrum).real.ravel()

    data = filtered(1.0 * (dome(side) > 0.1) + 0.3, blur) + 0.01 * rng.normal(size=side**2)

    def objective(u):
        residual = filtered(u, blur) - data
        return (residual @ residual + 1e-4 * u @ u) / 2, filtered(residual, blur) + 1e-4 * u

    guess = LinearOperator((side**2,) * 2, lambda v: filtered(v, 1 / (blur**2 + 0.03)), dtype=float)
    return Structured(boxed(f"deblurring, {side}²", objective, data, 0), guess)


def ratings(n: int) -> Structured:
    """Bradley and Terry's model, for players who meet others of about their own rank."""
    rng = np.random.default_rng(0)
    first = np.repeat(np.arange(n - 4), 3)
    second, games = first + rng.integers(1, 5, first.size), np.arange(first.size)
    entries = np.repeat([1.0, -1.0], first.size), (np.tile(games, 2), np.r_[first, second])
    d = sparse.csr_array(entries, shape=(first.size, n))
    wins = rng.binomial(20, expit(d @ np.cumsum(0.3 * rng.normal(size=n))))

    def objective(r):
        lead = d @ r
        value = np.sum(20 * np.logaddexp(0, lead) - wins * lead) + 1e-3 * r @ r / 2
        return value, d.T @ (20 * expit(lead) - wins) + 1e-3 * r

    factor = splu(sparse.csc_array(d.T @ d + 1e-2 * sparse.eye_array(n)))
    guess = LinearOperator((n, n), factor.solve, dtype=float)
    return Structured(boxed(f"ratings, {n:,}", objective, np.zeros(n)), guess, d.T @ d)


def smoothing(n: int) -> Structured:
    """A smooth log rate for Poisson counts."""
    counts = np.random.default_rng(0).poisson(np.exp(1 + 2 * np.sin(np.linspace(0, 12, n))))
    d = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    penalty = sparse.csc_array(1e4 * d.T @ d)

    def objective(u):
        return np.sum(np.exp(u) - counts * u) + u @ (penalty @ u) / 2, np.exp(
            u
        ) - counts + penalty @ u

    guess = LinearOperator(
        (n, n), splu(sparse.csc_array(penalty + 3 * sparse.eye_array(n))).solve, dtype=float
    )
    return Structured(boxed(f"smoothing, {n:,}", objective, np.zeros(n)), guess, penalty)


def regression(n: int) -> Structured:
    """A logistic regression on correlated columns, guessed from their covariance."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(10 * n, n)) @ (rng.normal(size=(n, n)) / n**0.5)
    y = rng.random(10 * n) < expit(x @ rng.normal(size=n) / n**0.5)

    def objective(w):
        z = x @ w
        return np.sum(np.logaddexp(0, z) - y * z) + w @ w / 20, x.T @ (expit(z) - y) + w / 10

    return Structured(
        boxed(f"regression, {n:,}", objective, np.zeros(n)), np.linalg.inv(x.T @ x + np.eye(n))
    )
