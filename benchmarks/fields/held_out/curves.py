"""Physical models, fitted to measurements."""

import numpy as np

from ..problem import FREE, NONNEGATIVE, POSITIVE, Noise, Problem, Rng, around, huber


def intravenous_bolus(rng: Rng, noise: Noise) -> Problem:
    """Pharmacokinetics: clearances and volumes of two compartments, with weights 1/y^2."""

    def model(p, t):
        k10, k12, k21 = p[0] / p[1], p[2] / p[1], p[2] / p[3]
        total = k10 + k12 + k21
        gap = np.sqrt(total**2 - 4 * k10 * k21)
        a, b = (total + gap) / 2, (total - gap) / 2
        return 1e5 / (p[1] * gap) * ((a - k21) * np.exp(-a * t) + (k21 - b) * np.exp(-b * t))

    def f(p, t, observed):
        return np.sum((model(p, t) / observed - 1) ** 2)

    t = np.array([0.08, 0.25, 0.5, 0.75, 1, 1.5, 2, 4, 6, 8, 12, 18, 24])
    observed = model(around(rng, 6, 12, 15, 45), t) * np.exp(0.08 * noise(t.size))
    return Problem(f, [5, 10, 5, 20], (t, observed), [(0.01, None)] * 4)


def volatility_smile(rng: Rng, noise: Noise) -> Problem:
    """Finance: the five raw SVI parameters of total implied variance."""

    def model(p, k):
        return p[0] + p[1] * (p[2] * (k - p[3]) + np.sqrt((k - p[3]) ** 2 + p[4] ** 2))

    def f(p, k, variance):
        return np.sum((model(p, k) - variance) ** 2)

    k = np.linspace(-0.6, 0.5, 25)
    variance = model(around(rng, 0.02, 0.15, -0.5, 0.04, 0.18), k) * (1 + 0.01 * noise(25))
    bounds = [(-1, 1), (1e-4, 2), (-0.999, 0.999), (-1, 1), (1e-3, 2)]
    return Problem(f, [variance.min() / 2, 0.1, 0, 0, 0.1], (k, variance), bounds)


def galaxy_profile(rng: Rng, noise: Noise) -> Problem:
    """Astronomy: a Sersic profile over the sky level, by chi-square."""

    def model(p, r):
        return p[0] * np.exp(-(2 * p[2] - 1 / 3) * ((r / p[1]) ** (1 / p[2]) - 1)) + p[3]

    def f(p, r, brightness, error):
        return np.sum(((model(p, r) - brightness) / error) ** 2)

    r = np.linspace(1, 80, 60)
    clean = model(around(rng, 150, 15, 2.5, 800), r)
    error = np.sqrt(clean / r)
    brightness = clean + error * noise(60)
    bounds = [NONNEGATIVE, (0.5, 200), (0.3, 8), FREE]
    return Problem(f, [100, 10, 1, brightness.min()], (r, brightness, error), bounds)


def thermal_spectrum(rng: Rng, noise: Noise) -> Problem:
    """Spectroscopy: a grey body's temperature, emissivity and dark level, in micrometres."""

    def model(p, wavelength):
        return p[1] * 1.191e8 / wavelength**5 / (np.exp(14388 / (wavelength * p[0])) - 1) + p[2]

    def f(p, wavelength, radiance):
        return np.mean((model(p, wavelength) - radiance) ** 2)

    wavelength = np.linspace(1, 5, 120)
    radiance = model(around(rng, 1400, 0.6, 150), wavelength) + 100 * noise(120)
    return Problem(f, [1000, 0.9, 0], (wavelength, radiance), [(300, 4000), (0.01, 1), FREE])


def beacon_ranges(rng: Rng, noise: Noise) -> Problem:
    """Robotics: a position and a range bias in metres, with Huber's loss against echoes."""

    def f(p, beacons, ranges):
        return np.sum(huber(np.sqrt(np.sum((beacons - p[:3]) ** 2, axis=1)) + p[3] - ranges, 0.3))

    beacons = rng.uniform(0, 1, (16, 3)) * [120, 80, 20]
    ranges = np.linalg.norm(beacons - around(rng, 45, 50, 4), axis=1) + 1.5 + 0.15 * noise(16)
    ranges[:3] += rng.exponential(5, 3)
    return Problem(f, np.r_[beacons.mean(axis=0), 0], (beacons, ranges))


def vapour_pressure(rng: Rng, noise: Noise) -> Problem:
    """Chemistry: Wilson's two energies in J/mol, from a mixture's pressures in kPa."""

    def model(p, x):
        a, b = 0.45 * np.exp(-p[0] / (8.314 * 333)), np.exp(-p[1] / (8.314 * 333)) / 0.45
        first, second = x + a * (1 - x), 1 - x + b * x
        term = a / first - b / second
        return 47 * x * np.exp((1 - x) * term) / first + 20 * (1 - x) * np.exp(-x * term) / second

    def f(p, x, pressure):
        return np.sum((model(p, x) / pressure - 1) ** 2)

    x = np.linspace(0.04, 0.96, 16)
    pressure = model(around(rng, 1600, 3900), x) * (1 + 0.005 * noise(16))
    return Problem(f, [1000, 1000], (x, pressure))


def seasonal_smoothing(rng: Rng, noise: Noise) -> Problem:
    """Forecasting: Holt and Winters' three weights, and the first level and trend."""

    def f(p, sales):
        alpha, beta, gamma, level, trend = p
        season, total = list(sales[:4] - sales[:4].mean()), 0
        for i, y in enumerate(sales):
            error = y - level - trend - season[i % 4]
            level, trend = level + trend + alpha * error, trend + alpha * beta * error
            season[i % 4] += gamma * (1 - alpha) * error
            total += error * error
        return total

    drift = np.cumsum(12 + np.cumsum(3 * noise(48)) + 20 * noise(48))
    sales = 2000 + drift + np.tile(rng.normal(0, 150, 4), 12) + 30 * noise(48)
    x0, bounds = [0.5, 0.1, 0.1, sales[0], 0], [(0, 1)] * 3 + [FREE] * 2
    return Problem(f, x0, (sales,), bounds, offers_gradient=False)


def rating_curve(rng: Rng, noise: Noise) -> Problem:
    """Hydrology: a river's discharge as a power of its stage above an unknown datum."""

    def model(p, stage):
        return p[0] * np.maximum(stage - p[1], 1e-6) ** p[2]

    def f(p, stage, discharge):
        return np.sqrt(np.mean((model(p, stage) - discharge) ** 2))

    stage = 0.8 + rng.gamma(2, 0.6, 45)
    discharge = model(around(rng, 25, 0.5, 1.8), stage) * (1 + 0.05 * noise(45))
    return Problem(f, [1, 0, 2], (stage, discharge), [POSITIVE, (None, stage.min()), (0.5, 4)])
