"""Families of fits with 30 to 5,000 variables and a gradient. Each draws a problem from `rng`.

The solver's defaults were chosen on `TUNING`. `VALIDATION` was only used to report on them.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.special import expit, logsumexp, softmax

from benchmarks.problem import Problem, boxed

Rng = np.random.Generator


def _features(rng: Rng, rows: int, columns: int, decay: float = 0.7) -> np.ndarray:
    """Correlated columns, whose singular values fall off as a power."""
    mixing = rng.normal(size=(columns, columns)) * np.arange(1, columns + 1)[:, None] ** -decay
    return rng.normal(size=(rows, columns)) @ mixing


def _squared_distances(points: np.ndarray) -> np.ndarray:
    return ((points[:, None] - points) ** 2).sum(axis=2)


def softmax_regression(rng: Rng) -> Problem:
    columns, classes = rng.integers(20, 60), 6
    features = _features(rng, 400, columns)
    scores = features @ rng.normal(size=(columns, classes)) / 3
    labels = np.eye(classes)[np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)]

    def objective(w):
        z = features @ w.reshape(columns, classes)
        f = logsumexp(z, axis=1).sum() - np.vdot(labels, z) + w @ w / 2
        return f, (features.T @ (softmax(z, axis=1) - labels)).ravel() + w

    return boxed("softmax regression", objective, np.zeros(columns * classes))


def svm_dual(rng: Rng) -> Problem:
    points = rng.normal(size=(rng.integers(200, 500), 4))
    signs = np.sign(points[:, 0] * points[:, 1] + 0.3 * rng.normal(size=len(points)))
    matrix = np.exp(-_squared_distances(points) / 4) * np.outer(signs, signs)

    def objective(x):
        pull = matrix @ x
        return x @ (pull / 2 - 1), pull - 1

    return boxed("SVM dual", objective, np.zeros(len(points)), 0, 10)


def lasso(rng: Rng) -> Problem:
    """The weights are split into their positive and negative parts."""
    n = rng.integers(60, 200)
    features = _features(rng, 150, n, 0.5)
    data = features @ (rng.normal(size=n) * (rng.random(n) < 0.2)) + rng.normal(size=150)

    def objective(x):
        residual = features @ (x[:n] - x[n:]) - data
        g = features.T @ residual
        return residual @ residual / 2 + 10 * x.sum(), np.append(10 + g, 10 - g)

    return boxed("lasso", objective, np.zeros(2 * n), 0)


def deconvolution(rng: Rng) -> Problem:
    side = rng.integers(30, 64)
    scene = ndimage.maximum_filter(rng.random((side, side)) ** 60, 4)
    data = ndimage.gaussian_filter(scene, 1.5) + 0.01 * rng.normal(size=scene.shape)

    def objective(x):
        residual = ndimage.gaussian_filter(x.reshape(side, side), 1.5) - data
        back = ndimage.gaussian_filter(residual, 1.5).ravel()
        return (np.vdot(residual, residual) + 1e-3 * x @ x) / 2, back + 1e-3 * x

    return boxed("deconvolution", objective, data.ravel(), 0)


def small_network(rng: Rng) -> Problem:
    """One layer of tanh units, with weight decay."""
    hidden = rng.integers(8, 20)
    inputs = np.c_[rng.normal(size=(150, 4)), np.ones(150)]
    data = np.sin(inputs[:, 0]) + inputs[:, 1] * inputs[:, 2] / 2 + 0.1 * rng.normal(size=150)

    def objective(w):
        units, outer = np.tanh(inputs @ w[hidden:].reshape(5, hidden)), w[:hidden]
        residual = units @ outer - data
        inner = inputs.T @ (np.outer(residual, outer) * (1 - units**2))
        return (residual @ residual + 0.3 * w @ w) / 2, np.append(residual @ units, inner) + 0.3 * w

    return boxed("small network", objective, rng.normal(0, 0.5, 6 * hidden))


def smooth_rate(rng: Rng) -> Problem:
    """Poisson counts, whose log rate has a penalty on its second differences."""
    n = rng.integers(100, 1000)
    counts = rng.poisson(np.exp(1.5 + np.sin(np.linspace(0, rng.uniform(5, 20), n))))

    def objective(x):
        bend = np.diff(x, 2)
        f = np.sum(np.exp(x) - counts * x) + 100 * bend @ bend
        return f, np.exp(x) - counts + 200 * np.convolve(bend, [1, -2, 1])

    return boxed("smooth rate", objective, np.zeros(n))


def item_response(rng: Rng) -> Problem:
    """Abilities of people, and the difficulties and positive slopes of test items."""
    people, items = rng.integers(100, 400), 25
    chance = expit(
        rng.uniform(0.5, 2, items) * rng.normal(size=(people, 1)) - rng.normal(size=items)
    )
    right = rng.random(chance.shape) < chance

    def objective(x):
        slope, difficulty, ability = np.split(x, [items, 2 * items])
        z = np.outer(ability, slope) - difficulty
        miss = expit(z) - right
        f = np.sum(np.logaddexp(0, z) - right * z) + x @ x / 2
        return f, np.concatenate([ability @ miss, -miss.sum(axis=0), miss @ slope]) + x

    sizes = [items, items + people]
    return boxed(
        "item response", objective, np.repeat([1.0, 0], sizes), np.repeat([0.1, -6], sizes)
    )


def tracking(rng: Rng) -> Problem:
    """Limited forces make a damped spring follow a reference."""
    t = np.linspace(0, 10, rng.integers(50, 250))
    lag = np.maximum(t[:, None] - t, 0)
    response = np.exp(-0.2 * lag) * np.sin(rng.uniform(0.7, 2) * lag) * t[1]
    reference = np.sign(np.sin(rng.uniform(0.5, 1.5) * t))

    def objective(u):
        miss = response @ u - reference
        return miss @ miss + 1e-3 * u @ u, 2 * response.T @ miss + 2e-3 * u

    return boxed("tracking", objective, np.zeros(t.size), -3, 3)


def raw_logit(rng: Rng) -> Problem:
    """Logistic regression on columns that are neither centred nor scaled."""
    n = rng.integers(30, 80)
    standard = _features(rng, 600, n, 0.4)
    labels = rng.random(600) < expit(standard @ rng.normal(size=n) / 15)
    features = np.c_[np.ones(600), (standard + rng.normal(0, 4, n)) * rng.lognormal(0, 1, n)]

    def objective(w):
        z = features @ w
        f = np.sum(np.logaddexp(0, z) - labels * z) + w @ w / 2
        return f, features.T @ (expit(z) - labels) + w

    return boxed("raw logit", objective, np.zeros(n + 1))


def matrix_completion(rng: Rng) -> Problem:
    rows = rng.integers(60, 200)
    seen = rng.random((rows, rows)) < np.outer(*rng.uniform(0.2, 0.8, (2, rows)))
    data = rng.normal(size=(rows, 5)) * 0.7 ** np.arange(5) @ rng.normal(size=(5, rows))
    data += 0.1 * rng.normal(size=data.shape)

    def objective(x):
        left, right = x.reshape(2, rows, 5)
        residual = seen * (left @ right.T - data)
        f = (np.vdot(residual, residual) + x @ x) / 2
        return f, np.append(residual @ right, residual.T @ left) + x

    return boxed("matrix completion", objective, rng.normal(0, 0.3, 10 * rows))


def tomography(rng: Rng) -> Problem:
    """Emission tomography: Poisson counts along sparse rays."""
    side = rng.integers(24, 48)
    y, x = np.mgrid[:side, :side].reshape(2, -1) - side / 2
    angles = np.linspace(0, np.pi, 24, endpoint=False)[:, None]
    bins = np.rint(x * np.cos(angles) + y * np.sin(angles) + side) + 2 * side * np.c_[:24]
    pixels = np.tile(np.arange(side**2), 24)
    rays = sparse.csr_array((np.ones(bins.size), (bins.ravel().astype(int), pixels)))
    back = rays.T.tocsr()
    counts = rng.poisson(rays @ (5.0 * (np.hypot(x, 1.3 * y) < side / 3)) + 1)

    def objective(image):
        rate = rays @ image + 1
        f = np.sum(rate - counts - counts * np.log(rate / np.maximum(counts, 1)))
        return f + 0.005 * image @ image, back @ (1 - counts / rate) + 0.01 * image

    return boxed("tomography", objective, np.ones(side**2), 0)


def kernel_logit(rng: Rng) -> Problem:
    points = rng.normal(size=(rng.integers(60, 300), 3))
    kernel = np.exp(-_squared_distances(points) / 2)
    labels = rng.random(len(points)) < expit(3 * np.sin(2 * points[:, 0]) + points[:, 1])

    def objective(w):
        z = kernel @ w
        f = np.sum(np.logaddexp(0, z) - labels * z) + 0.01 * w @ w
        return f, kernel @ (expit(z) - labels) + 0.02 * w

    return boxed("kernel logit", objective, np.zeros(len(points)))


def transport_dual(rng: Rng) -> Problem:
    """The semi-dual of optimal transport with an entropy."""
    n = rng.integers(50, 150)
    cost = ((rng.random((n, 1, 2)) - rng.random((n, 2))) ** 2).sum(axis=2)
    source, target = rng.dirichlet(np.full(n, 3.0), 2)

    def objective(v):
        z = (v - cost) / 0.005
        return 0.005 * source @ logsumexp(z, axis=1) - target @ v, source @ softmax(z, 1) - target

    return boxed("transport dual", objective, np.zeros(n))


def relaxation_spectrum(rng: Rng) -> Problem:
    """Non-negative amplitudes of exponential decays, with a small ridge."""
    n = rng.integers(40, 150)
    decays = np.exp(-np.logspace(-2, 2, 120)[:, None] / np.logspace(-2, 2, n))
    peaks = np.exp(-(((np.linspace(0, 1, n)[:, None] - rng.uniform(0.2, 0.8, 2)) / 0.05) ** 2))
    data = decays @ peaks.sum(axis=1) + 0.02 * rng.normal(size=120)

    def objective(x):
        residual = decays @ x - data
        return (residual @ residual + 0.01 * x @ x) / 2, decays.T @ residual + 0.01 * x

    return boxed("relaxation spectrum", objective, np.zeros(n), 0)


def sensor_positions(rng: Rng) -> Problem:
    """Points in a plane, from noisy distances between neighbours and a rough first fix."""
    truth = rng.random((rng.integers(60, 300), 2))
    first, second = np.nonzero(np.triu(_squared_distances(truth) < 4 / len(truth), 1))
    ends = sparse.eye_array(len(truth), format="csr")
    edges = ends[first] - ends[second]
    back = edges.T.tocsr()
    lengths = np.hypot(*(edges @ truth).T) * rng.lognormal(0, 0.02, first.size)
    rough = (truth + 0.02 * rng.normal(size=truth.shape)).ravel()

    def objective(x):
        gaps = edges @ x.reshape(-1, 2)
        distance = np.sqrt(np.sum(gaps**2, axis=1) + 1e-8)
        miss, drift = distance - lengths, x - rough
        g = back @ (gaps * (miss / distance)[:, None])
        return 1e4 * miss @ miss + 10 * drift @ drift, 2e4 * g.ravel() + 20 * drift

    return boxed("sensor positions", objective, rough)


def topic_factors(rng: Rng) -> Problem:
    """Non-negative matrix factorisation with a ridge."""
    rows = rng.integers(40, 150)
    factors = rng.gamma(0.5, size=(2, rows, 6))
    data = rng.poisson(3 * factors[0] @ factors[1].T)

    def objective(x):
        left, right = x.reshape(2, rows, 6)
        residual = left @ right.T - data
        f = (np.vdot(residual, residual) + x @ x) / 2
        return f, np.append(residual @ right, residual.T @ left) + x

    return boxed("topic factors", objective, rng.random(12 * rows), 0)


def fixed_effects(rng: Rng) -> Problem:
    """Poisson regression on two crossed factors, whose levels are unevenly common."""
    n = rng.integers(200, 2000)
    levels = (n * rng.random((2, 6 * n)) ** 2).astype(int) + np.array([[0], [n]])
    counts = rng.poisson(np.exp(1 + rng.normal(0, 0.6, 2 * n)[levels].sum(axis=0)))

    def objective(w):
        z = w[levels].sum(axis=0)
        g = np.bincount(levels.ravel(), np.tile(np.exp(z) - counts, 2), 2 * n)
        return np.sum(np.exp(z) - counts * z) + 0.05 * w @ w, g + 0.1 * w

    return boxed("fixed effects", objective, np.zeros(2 * n))


def membrane(rng: Rng) -> Problem:
    """A membrane of uneven stiffness, pressed onto a bumpy floor."""
    side = rng.integers(30, 70)
    stiffness = np.exp(5 * ndimage.gaussian_filter(rng.normal(size=(side + 1, side + 1)), 3))
    floor = ndimage.gaussian_filter(rng.normal(size=(side, side)), 4).ravel() - 0.2

    def objective(x):
        u = np.pad(x.reshape(side, side), 1)
        down, across = np.diff(u[:, 1:-1], axis=0), np.diff(u[1:-1], axis=1)
        pull, tug = stiffness[:, 1:] * down, stiffness[1:] * across
        f = (np.vdot(pull, down) + np.vdot(tug, across)) / 2 + 5 * x.mean()
        return f, 5 / x.size - (np.diff(pull, axis=0) + np.diff(tug, axis=1)).ravel()

    return boxed("membrane", objective, np.zeros(side**2), floor)


TUNING = [
    softmax_regression,
    svm_dual,
    lasso,
    deconvolution,
    small_network,
    smooth_rate,
    item_response,
    tracking,
    raw_logit,
    matrix_completion,
]
VALIDATION = [
    tomography,
    kernel_logit,
    transport_dual,
    relaxation_spectrum,
    sensor_positions,
    topic_factors,
    fixed_effects,
    membrane,
]
