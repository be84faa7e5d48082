"""Statistical models on raw columns."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import digamma, gammaln, ndtr
from scipy.stats import binom

from ..problem import FREE, Noise, Problem, Rng, around, counts, sigmoid, uniform


def travel_mode(rng: Rng, noise: Noise) -> Problem:
    """Econometrics: a conditional logit of three modes on minutes, cents and changes."""

    def f(p, attributes, chosen):
        utility = attributes @ p
        odds = np.exp(utility - utility.real.max(axis=1, keepdims=True))
        return -np.sum(np.log(np.clip((odds * chosen).sum(axis=1) / odds.sum(axis=1), 1e-15, 1)))

    shape = (150, 3)
    varying = [rng.uniform(10, 90, shape), rng.uniform(100, 900, shape), rng.poisson(0.7, shape)]
    attributes = np.dstack([*varying, np.tile(np.eye(3)[:, 1:], (150, 1, 1))])
    utility = attributes @ around(rng, -0.04, -0.003, -0.4, 0.5, -0.3)
    chosen = np.eye(3)[np.argmax(utility - np.log(-np.log(uniform(noise, *shape))), axis=1)]
    return Problem(f, np.zeros(5), (attributes, chosen))


def site_occupancy(rng: Rng, noise: Noise) -> Problem:
    """Ecology: occupancy by elevation in km and forest in percent, and detection by effort."""

    def f(p, habitat, effort, seen):
        present, detect = sigmoid(habitat @ p[:3]), sigmoid(p[3] + p[4] * effort)
        history = np.prod(np.where(seen, detect, 1 - detect), axis=1)
        return -np.sum(np.log(present * history + (1 - present) * ~seen.any(axis=1) + 1e-12))

    habitat = np.c_[np.ones(150), rng.uniform(0.2, 2.2, 150), rng.uniform(0, 100, 150)]
    effort = rng.uniform(10, 60, (150, 3))
    present = uniform(noise, 150) < sigmoid(habitat @ around(rng, 0.5, -1.2, 0.025))
    seen = present[:, None] & (uniform(noise, 150, 3) < sigmoid(-1 + 0.035 * effort))
    return Problem(f, np.zeros(5), (habitat, effort, seen))


def detection_threshold(rng: Rng, noise: Noise) -> Problem:
    """Psychophysics: threshold and spread in milliseconds, and the lapse rate."""

    def model(p, duration):
        return 0.5 + (0.5 - p[2]) * ndtr((duration - p[0]) / p[1])

    def f(p, duration, correct):
        chance = np.clip(model(p, duration), 1e-6, 1 - 1e-6)
        return -np.sum(correct * np.log(chance) + (60 - correct) * np.log(1 - chance))

    duration = np.linspace(20, 200, 10)
    correct = binom.ppf(uniform(noise, 10), 60, model(around(rng, 90, 28, 0.02), duration))
    return Problem(f, [110, 50, 0.01], (duration, correct), [(20, 200), (1, 200), (0, 0.1)])


def hospital_visits(rng: Rng, noise: Noise) -> Problem:
    """Epidemiology: negative binomial counts on temperature, particulates and weekends."""

    def f(p, columns, y):
        mean, size = np.exp(np.clip(columns @ p[1:], -30, 30)), p[0]
        share = size / (size + mean)
        terms = gammaln(y + size) - gammaln(size) - gammaln(y + 1) + size * np.log(share)
        terms += y * np.log(mean / (size + mean))
        by_size = digamma(y + size) - digamma(size) + np.log(share) + (mean - y) / (size + mean)
        by_link = (y - mean) * share * (np.abs(columns @ p[1:]) < 30)
        return -terms.sum(), -np.r_[by_size.sum(), columns.T @ by_link]

    weekend = np.arange(365) % 7 > 4
    columns = np.c_[np.ones(365), rng.normal(15, 8, 365), rng.lognormal(3, 0.5, 365), weekend]
    mean = np.exp(columns @ around(rng, 3, -0.015, 0.006, -0.2)) * rng.gamma(8, 1 / 8, 365)
    bounds = [(1e-3, None)] + [FREE] * 4
    return Problem(f, [1, 0, 0, 0, 0], (columns, counts(noise, mean)), bounds, analytic=True)


def kriging(rng: Rng, noise: Noise) -> Problem:
    """Geostatistics: the logs of an exponential covariance's parameters, and the mean."""

    def f(p, distance, grade):
        sill, reach, nugget = np.exp(p[:3])
        signal, identity = sill * np.exp(-distance / reach), np.eye(50, dtype=p.dtype)
        try:
            factor = cho_factor(signal + nugget * identity)
        except np.linalg.LinAlgError:
            return 1e10, np.zeros(4)
        inverse = cho_solve(factor, identity)
        weights = inverse @ (grade - p[3])
        slope = 0.5 * (inverse - np.outer(weights, weights))
        by_reach = np.sum(slope * signal * distance) / reach
        gradient = [np.sum(slope * signal), by_reach, nugget * np.trace(slope), -weights.sum()]
        return 0.5 * weights @ (grade - p[3]) + np.log(np.diag(factor[0])).sum(), gradient

    sites = rng.uniform(0, 1000, (50, 2))
    distance = np.linalg.norm(sites[:, None] - sites, axis=2)
    grade = 40 + np.linalg.cholesky(60 * np.exp(-distance / 250) + 8 * np.eye(50)) @ noise(50)
    bounds = [(-5, 10), (0, 9), (-8, 8), FREE]
    return Problem(f, [0, np.log(100), 0, grade.mean()], (distance, grade), bounds, analytic=True)


def cox_regression(rng: Rng, noise: Noise) -> Problem:
    """Survival: the partial likelihood on age, blood pressure, cholesterol and three flags."""

    def f(p, columns, died):
        risk = columns @ p
        risk = risk - risk.real.max()
        return -np.sum(died * (risk - np.log(np.cumsum(np.exp(risk)) + 1e-30)))

    measured = rng.normal([60, 135, 220], [10, 18, 40], (220, 3))
    columns = np.c_[measured, rng.random((220, 3)) < [0.5, 0.3, 0.1]]
    hazard = np.exp(columns @ around(rng, 0.04, 0.012, 0.003, -0.4, 0.5, 0.7))
    years = -np.log(uniform(noise, 220)) * np.median(hazard) / hazard
    end = rng.uniform(0.5, 3, 220)
    order = np.argsort(-np.minimum(years, end))
    return Problem(f, np.zeros(6), (columns[order], (years < end)[order].astype(float)))


def state_tomography(rng: Rng, noise: Noise) -> Problem:
    """Quantum optics: a qubit's Cholesky factor, from photon counts in six projections."""

    def model(t):
        up, down = t[0] ** 2 + t[2] ** 2 + t[3] ** 2, t[1] ** 2
        mean, x, y = (up + down) / 2, t[1] * t[2], t[1] * t[3]
        return np.array([up, down, mean + x, mean - x, mean + y, mean - y])

    def f(t, photons):
        expected = np.maximum(model(t), 1e-6)
        return np.sum((expected - photons) ** 2 / (2 * expected))

    photons = counts(noise, model(around(rng, 15, 60, 50, -30)))
    return Problem(f, [1, 1, 0, 0], (photons,))


def credit_margin(rng: Rng, noise: Noise) -> Problem:
    """Machine learning: a linear classifier with the squared hinge, on 12 unscaled features."""

    def f(w, features, labels):
        slack = np.maximum(1 - labels * (features @ w[1:] + w[0]), 0)
        pull = -2 * labels * slack
        return 0.5 * w[1:] @ w[1:] + slack @ slack, np.r_[pull.sum(), features.T @ pull + w[1:]]

    standard = rng.normal(size=(300, 12))
    labels = np.sign(standard @ rng.normal(size=12) + 1.5 * noise(300))
    features = (standard + rng.uniform(0, 3, 12)) * rng.lognormal(1, 1.2, 12)
    return Problem(f, np.zeros(13), (features, labels), analytic=True)
