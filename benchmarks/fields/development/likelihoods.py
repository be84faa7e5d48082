"""Statistical models on raw columns."""

import numpy as np
from scipy.special import ndtr

from ..problem import FREE, POSITIVE, Noise, Problem, Rng, around, huber, uniform


def tobit(rng: Rng, noise: Noise) -> Problem:
    """Econometrics: yearly hours of work, censored at zero, from the least-squares start."""

    def f(p, columns, hours):
        sigma = np.exp(p[-1])
        z = (hours - columns @ p[:-1]) / sigma
        censored = np.log(np.clip(ndtr(z[hours == 0]), 1e-12, 1))
        return np.sum(0.5 * z[hours > 0] ** 2 + p[-1]) - censored.sum()

    age, school = rng.uniform(25, 60, 250), rng.integers(8, 19, 250)
    columns = np.c_[np.ones(250), age, school, rng.poisson(0.6, 250), rng.lognormal(3, 0.5, 250)]
    hours = np.maximum(columns @ around(rng, 1200, -25, 80, -600, -10) + 900 * noise(250), 0)
    x0 = np.r_[np.linalg.lstsq(columns, hours, rcond=None)[0], np.log(hours.std())]
    return Problem(f, x0, (columns, hours))


def factor_analysis(rng: Rng, noise: Noise) -> Problem:
    """Psychometrics: nine loadings and unique variances, and three factors' correlations."""

    def covariance(p):
        a, b, c = p[18:]
        factors = np.array([[1, a, b], [a, 1, c], [b, c, 1]], dtype=p.dtype)
        return np.outer(p[:9], p[:9]) * factors.repeat(3, 0).repeat(3, 1) + np.diag(p[9:18])

    def f(p, sample):
        sigma = covariance(p)
        if np.linalg.eigvalsh(sigma)[0] <= 0:
            return 1e10, np.zeros(21)
        inverse = np.linalg.inv(sigma)
        slope = inverse - inverse @ sample @ inverse
        correlations = covariance(np.r_[np.ones(9), np.zeros(9), p[18:]].astype(p.dtype))
        blocks = (slope * np.outer(p[:9], p[:9])).reshape(3, 3, 3, 3).sum(axis=(1, 3))
        pairs = 2 * blocks[[0, 0, 1], [1, 2, 2]]
        gradient = np.r_[2 * (slope * correlations) @ p[:9], np.diag(slope), pairs]
        return np.sum(inverse * sample) - np.linalg.slogdet(inverse @ sample)[1] - 9, gradient

    true = np.r_[rng.uniform(0.6, 1.2, 9), rng.uniform(0.3, 1, 9), rng.uniform(0.2, 0.5, 3)]
    sample = np.cov(np.linalg.cholesky(covariance(true)) @ noise(9, 300))
    bounds = [FREE] * 9 + [POSITIVE] * 9 + [(-1, 1)] * 3
    return Problem(f, [0.7] * 9 + [0.5] * 9 + [0] * 3, (sample,), bounds, analytic=True)


def weibull_survival(rng: Rng, noise: Noise) -> Problem:
    """Survival: an accelerated failure time in days, with right censoring."""

    def f(p, columns, days, died):
        z = p[0] * (np.log(days) - columns @ p[1:])
        return -np.sum(died * (np.log(p[0]) + z - np.log(days)) - np.exp(np.minimum(z, 50)))

    columns = np.c_[
        np.ones(200), rng.normal(62, 10, 200), rng.integers(0, 2, 200), rng.normal(27, 4, 200)
    ]
    scale = np.exp(columns @ around(rng, 8, -0.025, 0.5, -0.01))
    days = scale * (-np.log(uniform(noise, 200))) ** (1 / 1.4)
    end = np.quantile(scale, 0.8) * rng.uniform(0.5, 2, 200)
    data = (columns, np.minimum(days, end), (days < end).astype(float))
    return Problem(f, [1, np.log(data[1].mean()), 0, 0, 0], data, [(0.01, None)] + [FREE] * 4)


def annual_floods(rng: Rng, noise: Noise) -> Problem:
    """Hydrology: the generalized extreme value law of peak flows in cubic metres a second."""

    def f(p, flow):
        location, scale, shape = p
        t = 1 + shape * (flow - location) / scale
        if scale.real <= 0 or np.any(t.real <= 0):
            return 1e10
        return np.sum(np.log(scale) + (1 + 1 / shape) * np.log(t) + t ** (-1 / shape))

    location, scale, shape = around(rng, 1200, 400, 0.18)
    flow = location + scale * ((-np.log(uniform(noise, 70))) ** -shape - 1) / shape
    return Problem(f, [flow.mean(), flow.std(), 0.1], (flow,))


def house_prices(rng: Rng, noise: Noise) -> Problem:
    """Appraisal: Huber's regression of prices, in thousands, on area, rooms, age and lot."""

    def f(p, columns, price):
        return np.sum(huber(price - columns @ p, 20))

    area = rng.lognormal(7.4, 0.3, 200)
    rooms = np.round(area / 550 + rng.normal(0, 0.6, 200))
    columns = np.c_[np.ones(200), area, rooms, rng.uniform(0, 90, 200), rng.lognormal(9, 0.5, 200)]
    spread = np.where(rng.random(200) < 0.08, 200, 25)
    price = columns @ around(rng, 60, 0.14, 8, -0.6, 0.002) + spread * noise(200)
    return Problem(f, np.zeros(5), (columns, price))
