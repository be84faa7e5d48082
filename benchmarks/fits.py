"""Families of small random fits, each with a way to know its minimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, least_squares, linprog, lsq_linear, minimize
from scipy.signal import lfilter
from scipy.special import expit, loggamma

INF = np.inf


@dataclass
class Fit:
    f: Callable
    x0: np.ndarray
    lb: object = -INF
    ub: object = INF
    g: Callable | None = None  # by default, complex steps through f
    truth: float | None = None
    residuals: Callable | None = None
    kinked: bool = False

    def gradient(self, x):
        if self.g:
            return self.g(x)
        return np.array([self.f(x + 1e-30j * e).imag / 1e-30 for e in np.eye(x.size)])

    def best_near(self, x):
        if self.truth is not None:
            return self.truth
        box = Bounds(*np.broadcast_arrays(self.lb, self.ub, x)[:2])
        if self.residuals:
            x = least_squares(
                self.residuals, x, bounds=box, x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=1e-14
            ).x
            return self.f(x)
        size = np.maximum(np.abs(x), 1e-3 * np.abs(self.x0) + 1e-12)
        found = minimize(
            lambda z: self.f(z * size),
            x / size,
            jac=lambda z: self.gradient(z * size) * size,
            bounds=Bounds(box.lb / size, box.ub / size),
            method="L-BFGS-B",
            options={"ftol": 0, "gtol": 0, "maxcor": 30, "maxfun": 500},
        )
        return min(found.fun, self.f(x))


def curve(rng, model, true, t, lb=0.0, ub=INF):
    clean = model(np.array(true), t)
    y = clean + 0.02 * clean.std() * rng.normal(size=t.size)

    def residuals(p):
        return model(p, t) - y

    x0 = np.clip(true * np.exp(0.3 * rng.normal(size=len(true))), lb, ub)
    return Fit(lambda p: np.sum(residuals(p) ** 2), x0, lb, ub, residuals=residuals)


def decay(rng):
    life, height = 10 ** rng.uniform(-3, 3, 2)
    return curve(
        rng,
        lambda p, t: p[0] * np.exp(-t / p[1]) + p[2] * np.exp(-t / p[3]),
        np.array([height, life, height / 2, 6 * life]),
        np.linspace(0, 15 * life, 80),
        1e-9,
    )


def peak(rng):
    width, height = 10 ** rng.uniform(-1, 2, 2)
    return curve(
        rng,
        lambda p, t: p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) + p[3],
        np.array([height, 2 * width, width, height / 5]),
        np.linspace(-3 * width, 7 * width, 100),
        1e-9,
    )


def dose_response(rng):
    half = 10 ** rng.uniform(-3, 2)
    return curve(
        rng,
        lambda p, t: p[0] + p[1] / (1 + (p[2] / t) ** p[3]),
        np.array([5.0, 90.0, half, 1.4]),
        half * np.logspace(-2, 2, 24),
        1e-9,
        np.array([INF, INF, INF, 10]),
    )


def gamma_likelihood(rng):
    data = rng.gamma(rng.uniform(0.5, 8), 10 ** rng.uniform(-2, 3), 300)
    logs, total = np.log(data).sum(), data.sum()
    return Fit(
        lambda p: 300 * (loggamma(p[0]) + p[0] * np.log(p[1])) - (p[0] - 1) * logs + total / p[1],
        np.ones(2),
        1e-8,
    )


def student_regression(rng):
    X = np.c_[np.ones(200), rng.normal(size=(200, 4))]
    y = X @ rng.normal(size=5) + rng.standard_t(4, 200)

    def f(p):
        z, scale, df = y - X @ p[:5], p[5], p[6]
        constant = loggamma(df / 2) - loggamma((df + 1) / 2) + np.log(df) / 2 + np.log(scale)
        return 200 * constant + (df + 1) / 2 * np.sum(np.log(1 + (z / scale) ** 2 / df))

    return Fit(
        f, np.r_[np.zeros(5), 1, 10], np.r_[np.full(5, -INF), 1e-6, 1], np.r_[np.full(6, INF), 200]
    )


def garch(rng):
    returns, variance = np.zeros(800), 1.0
    for t in range(800):
        returns[t] = np.sqrt(variance) * rng.normal()
        variance = 0.05 + 0.1 * returns[t] ** 2 + 0.85 * variance
    squares = (returns * rng.choice([0.01, 1])) ** 2

    def f(p):
        v = lfilter(
            [1],
            [1, -p[2]],
            p[0] + p[1] * np.r_[squares.mean(), squares[:-1]],
            zi=[p[2] * squares.mean()],
        )[0]
        return np.sum(np.log(v) + squares / v) / 2

    return Fit(
        f,
        np.array([0.1 * squares.mean(), 0.05, 0.8]),
        np.array([1e-12, 0, 0]),
        np.array([INF, 1, 0.999]),
    )


def mixture(rng):
    data = np.r_[rng.normal(0, 1, 150), rng.normal(rng.uniform(2.5, 6), 0.7, 100)]

    def f(p):
        parts = [np.exp(-(((data - m) / s) ** 2) / 2) / s for m, s in (p[1:3], p[3:5])]
        return -np.sum(np.log(p[0] * parts[0] + (1 - p[0]) * parts[1] + 1e-300))

    low, high = np.quantile(data, [0.25, 0.75])
    return Fit(
        f,
        np.array([0.5, low, 1, high, 1]),
        np.array([0, -INF, 0.05, -INF, 0.05]),
        np.array([1, INF, INF, INF, INF]),
    )


def logistic(rng):
    n = rng.integers(3, 25)
    X = rng.normal(size=(300, n)) @ (np.eye(n) + 0.2 * rng.normal(size=(n, n)))
    y = rng.random(300) < expit(X @ rng.normal(size=n) / np.sqrt(n))
    return Fit(
        lambda w: np.sum(np.logaddexp(0, X @ w) - y * (X @ w)) + w @ w / 2,
        np.zeros(n),
        g=lambda w: X.T @ (expit(X @ w) - y) + w,
    )


def nonnegative(rng):
    n = rng.integers(5, 40)
    A = rng.random((3 * n, n))
    b = A @ np.maximum(rng.normal(size=n), 0) + 0.1 * rng.normal(size=3 * n)
    truth = 2 * lsq_linear(A, b, (0, INF), method="bvls", tol=1e-14).cost
    return Fit(
        lambda x: np.sum((A @ x - b) ** 2),
        np.ones(n),
        0.0,
        g=lambda x: 2 * A.T @ (A @ x - b),
        truth=truth,
    )


def acquisition(rng):
    """A kernel model's mean in the unit cube, as in Bayesian optimisation."""
    n = rng.integers(2, 12)
    centres, weights = rng.random((40, n)), rng.normal(size=40)

    def bumps(x):
        return weights * np.exp(-np.sum((x - centres) ** 2, axis=1) / (0.06 * n))

    return Fit(
        lambda x: bumps(x).sum() - 1,
        rng.random(n),
        0.0,
        1.0,
        g=lambda x: bumps(x) @ (centres - x) / (0.03 * n),
    )


def circuit(rng):
    """Angles with a periodic energy, as in variational quantum circuits."""
    n = rng.integers(4, 16)
    coupling, field = np.triu(rng.normal(size=(n, n)), 1), rng.normal(size=n)
    return Fit(
        lambda x: np.cos(x) @ coupling @ np.cos(x) + field @ np.sin(x),
        rng.uniform(-np.pi, np.pi, n),
    )


def _regression(rng):
    n = rng.integers(3, 15)
    X = np.c_[np.ones(120), rng.normal(size=(120, n - 1))]
    return X, X @ (rng.normal(size=n) * (rng.random(n) < 0.6)) + rng.laplace(size=120)


def quantile(rng):
    (X, y), level = _regression(rng), rng.choice([0.5, 0.9])
    truth = -linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(level - 1, level)).fun
    return Fit(
        lambda w: np.sum((y - X @ w) * (level - (y < X @ w))),
        np.zeros(X.shape[1]),
        g=lambda w: -X.T @ (level - (y < X @ w)),
        truth=truth,
        kinked=True,
    )


def lasso(rng):
    (X, y), weight = _regression(rng), rng.uniform(10, 60)
    w = np.zeros(X.shape[1])
    for j in np.tile(np.arange(w.size), 300):
        pull = X[:, j] @ (y - X @ w + X[:, j] * w[j])
        w[j] = np.sign(pull) * max(abs(pull) - weight, 0) / (X[:, j] @ X[:, j])

    def f(w):
        return np.sum((X @ w - y) ** 2) / 2 + weight * np.abs(w).sum()

    return Fit(
        f,
        rng.normal(size=w.size),
        g=lambda w: X.T @ (X @ w - y) + weight * np.sign(w),
        truth=f(w),
        kinked=True,
    )


def minimax(rng):
    X, y = _regression(rng)
    n, ones = X.shape[1], np.ones((120, 1))
    truth = linprog(
        np.r_[np.zeros(n), 1],
        np.block([[X, -ones], [-X, -ones]]),
        np.r_[y, -y],
        bounds=(None, None),
    ).fun

    def g(w):
        r = X @ w - y
        return X[np.abs(r).argmax()] * np.sign(r[np.abs(r).argmax()])

    return Fit(lambda w: np.abs(X @ w - y).max(), np.zeros(n), g=g, truth=truth, kinked=True)


SMOOTH = [
    decay,
    peak,
    dose_response,
    gamma_likelihood,
    student_regression,
    garch,
    mixture,
    logistic,
    nonnegative,
    acquisition,
    circuit,
]
KINKED = [quantile, lasso, minimax]
