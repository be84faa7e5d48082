"""Statistical, imaging and engineering problems on seeded synthetic data."""

import numpy as np
from scipy import ndimage, sparse
from scipy.special import expit, logsumexp, softmax

from benchmarks.problem import Problem, boxed


def laplacian(side: int) -> sparse.csr_array:
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(line, line))


def _quadratic(name: str, matrix, load, x0: np.ndarray, lb, ub) -> Problem:
    def objective(x):
        pull = matrix @ x
        return x @ (pull / 2 - load), pull - load

    return boxed(name, objective, x0, lb, ub)


def torsion(side: int) -> Problem:
    """The stress in a twisted elastic-plastic bar."""
    h = 1 / (side + 1)
    edge = h * np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1))
    distance = np.minimum.outer(edge, edge).ravel()
    return _quadratic("torsion", laplacian(side), 5 * h * h, 0 * distance, -distance, distance)


def obstacle(side: int) -> Problem:
    """A loaded membrane above an obstacle."""
    h = 1 / (side + 1)
    t = h * np.arange(1, side + 1)
    floor = np.outer(np.sin(3.2 * t), np.sin(3.3 * t)).ravel()
    return _quadratic("obstacle", laplacian(side), h * h, np.ones(side * side), floor, np.inf)


def _scene(side: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:side, :side] / side
    image = np.zeros((side, side))
    for cx, cy, radius, level in rng.uniform([0.1, 0.1, 0.01, 0.3], [0.9, 0.9, 0.1, 1], (25, 4)):
        image += level * (np.hypot(x - cx, y - cy) < radius)
    return image


def _blur(x: np.ndarray, side: int) -> np.ndarray:
    return ndimage.gaussian_filter(x.reshape(side, side), 2.0, mode="wrap").ravel()


def deblurring(side: int) -> Problem:
    data = _blur(_scene(side), side) + 0.01 * np.random.default_rng(1).normal(size=side * side)

    def objective(x):
        residual = _blur(x, side) - data
        return (residual @ residual + 1e-3 * x @ x) / 2, _blur(residual, side) + 1e-3 * x

    return boxed("deblurring", objective, data, 0)


def photon_deblurring(side: int) -> Problem:
    counts = np.random.default_rng(1).poisson(200 * _blur(_scene(side), side) + 1)

    def objective(x):
        rate = _blur(x, side) + 1
        f = np.sum(rate - counts * np.log(rate)) + 5e-5 * x @ x
        return f, _blur(1 - counts / rate, side) + 1e-4 * x

    return boxed("photon deblurring", objective, np.full(side * side, counts.mean()), 0)


def denoising(side: int) -> Problem:
    """Smoothed total variation."""
    data = _scene(side) + 0.1 * np.random.default_rng(1).normal(size=(side, side))

    def objective(x):
        image = x.reshape(side, side)
        down, across = np.roll(image, -1, 0) - image, np.roll(image, -1, 1) - image
        norm = np.sqrt(down**2 + across**2 + 1e-4)
        down, across = down / norm, across / norm
        g = image - data + 0.1 * (np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across)
        return np.sum((image - data) ** 2) / 2 + 0.1 * norm.sum(), g.ravel()

    return boxed("denoising", objective, data.ravel(), 0, 1.5)


def factorisation(rows: int, rank: int = 8) -> Problem:
    """Non-negative matrix factorisation."""
    rng = np.random.default_rng(0)
    factors = rng.exponential(size=(2, rows, rank)) * (rng.random((2, rows, rank)) < 0.5)
    data = factors[0] @ factors[1].T + 0.1 * rng.normal(size=(rows, rows))

    def objective(x):
        left, right = x.reshape(2, rows, rank)
        residual = left @ right.T - data
        return np.vdot(residual, residual) / 2, np.append(residual @ right, residual.T @ left)

    return boxed("matrix factorisation", objective, rng.random(2 * rows * rank), 0)


def _logistic(name: str, features, rng: np.random.Generator, weights: np.ndarray) -> Problem:
    labels = rng.random(features.shape[0]) < expit(features @ weights)

    def objective(w):
        z = features @ w
        f = np.sum(np.logaddexp(0, z) - labels * z) + w @ w / 2
        return f, features.T @ (expit(z) - labels) + w

    return boxed(name, objective, np.zeros(weights.size))


def text_classifier(n: int) -> Problem:
    """Logistic regression on sparse counts whose frequencies follow Zipf's law."""
    rng = np.random.default_rng(0)
    words = (n ** rng.random(20 * n)).astype(int) - 1
    counts = sparse.csr_array((np.ones(20 * n), (np.arange(20 * n) // 20, words)), shape=(n, n))
    return _logistic("sparse logistic regression", counts, rng, rng.normal(size=n) / 2)


def _table(rng: np.random.Generator, n: int, decades: float) -> tuple[np.ndarray, np.ndarray]:
    """Correlated columns in assorted units, and weights that suit them."""
    units = 10 ** rng.uniform(-decades / 2, decades / 2, n)
    columns = rng.normal(size=(10 * n + 200, n)) + rng.normal(size=(10 * n + 200, 1))
    return columns * units, rng.normal(size=n) / units / np.sqrt(n)


def logistic(n: int, decades: float) -> Problem:
    rng = np.random.default_rng(n)
    features, weights = _table(rng, n, decades)
    return _logistic(f"logistic regression, {decades} decades", features, rng, weights)


def poisson(n: int) -> Problem:
    rng = np.random.default_rng(n)
    features, weights = _table(rng, n, 1)
    counts = rng.poisson(np.exp(features @ weights / 2))

    def objective(w):
        z = features @ w
        return np.sum(np.exp(z) - counts * z), features.T @ (np.exp(z) - counts)

    return boxed("Poisson regression", objective, np.zeros(n), -1, 1)


def nonnegative_huber(n: int) -> Problem:
    rng = np.random.default_rng(n)
    features, weights = _table(rng, n, 2)
    data = features @ np.maximum(weights, 0) + 0.1 * rng.standard_t(2, len(features))

    def objective(w):
        residual = features @ w - data
        root = np.hypot(residual, 0.1)
        return root.sum(), features.T @ (residual / root)

    return boxed("non-negative robust fit", objective, np.zeros(n), 0)


def multinomial(n: int, classes: int = 10) -> Problem:
    rng = np.random.default_rng(n)
    features, _ = _table(rng, n, 1)
    scores = features @ rng.normal(size=(n, classes)) / np.sqrt(n)
    labels = np.eye(classes)[np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)]

    def objective(w):
        z = features @ w.reshape(n, classes)
        f = logsumexp(z, axis=1).sum() - np.vdot(labels, z) + w @ w / 2
        return f, (features.T @ (softmax(z, axis=1) - labels)).ravel() + w

    return boxed("multinomial regression", objective, np.zeros(n * classes))


def support_vectors(n: int) -> Problem:
    """The dual of a kernel classifier without an intercept."""
    rng = np.random.default_rng(n)
    points = rng.normal(size=(n, 5))
    signs = np.sign(points[:, 0] * points[:, 1] + 0.3 * rng.normal(size=n))
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 4)
    return _quadratic("support vectors", kernel * np.outer(signs, signs), 1, np.zeros(n), 0, 5)


def mixture(components: int) -> Problem:
    """The likelihood of a mixture of normal distributions."""
    rng = np.random.default_rng(components)
    data = (3 * rng.integers(components, size=500) + rng.normal(size=500))[:, None]

    def objective(x):
        logits, means, widths = x.reshape(3, components)
        z = (data - means) / widths
        joint = logits - logsumexp(logits) - np.log(widths) - z * z / 2
        share = softmax(joint, axis=1)
        g = [softmax(logits) - share, -share * z / widths, share * (1 - z * z) / widths]
        return -logsumexp(joint, axis=1).sum(), np.sum(g, axis=1).ravel()

    means = np.quantile(data, (np.arange(components) + 0.7) / (components + 1))
    x0 = np.concatenate([0 * means, means, np.full(components, 2.0)])
    return boxed("normal mixture", objective, x0, np.repeat([-10, -np.inf, 0.1], components))


def control(steps: int) -> Problem:
    """Steer a damped spring to rest with a limited force."""
    t = np.linspace(0, 10, steps)
    lag = np.maximum(t[:, None] - t, 0)
    response = np.exp(-0.1 * lag) * np.sin(lag) * t[1]
    matrix = t[1] * (response.T @ response + 0.01 * np.eye(steps))
    load = -t[1] * response.T @ (3 * np.exp(-0.1 * t) * np.cos(t))
    return _quadratic("optimal control", matrix, load, np.zeros(steps), -0.5, 0.5)


def fits() -> list[Problem]:
    """Problems of moderate size, for counting evaluations."""
    return [
        *(logistic(n, decades) for n in (20, 300) for decades in (0, 3)),
        *(make(n) for make in (poisson, nonnegative_huber) for n in (15, 250)),
        *(make(64) for make in (torsion, obstacle, deblurring, photon_deblurring, denoising)),
        *(mixture(components) for components in (2, 5)),
        *(control(steps) for steps in (100, 400)),
        multinomial(10),
        multinomial(60),
        support_vectors(400),
        factorisation(100),
        text_classifier(3000),
    ]


def large() -> list[Problem]:
    """Problems for timing whole solves."""
    return [
        torsion(300),
        deblurring(512),
        denoising(256),
        factorisation(1000),
        text_classifier(100_000),
    ]
