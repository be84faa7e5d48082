"""Physical models, fitted to measurements or steered to a target."""

import numpy as np

from ..problem import FREE, NONNEGATIVE, POSITIVE, Noise, Problem, Rng, around, counts


def oral_dose(rng: Rng, noise: Noise) -> Problem:
    """Pharmacokinetics: absorption (1/h), clearance (L/h) and volume (L) after 500 mg."""

    def model(p, t):
        ka, clearance, volume = p
        ke = clearance / volume
        return 500 * ka / (volume * (ka - ke)) * (np.exp(-ke * t) - np.exp(-ka * t))

    def f(p, t, observed):
        return np.sum((np.log(np.maximum(model(p, t), 1e-10)) - np.log(observed)) ** 2)

    t = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24])
    observed = model(around(rng, 1.4, 4, 35), t) * np.exp(0.1 * noise(t.size))
    return Problem(f, [1, 1, 10], (t, observed), [(0.01, 10), (0.01, 100), (1, 500)])


def yield_curve(rng: Rng, noise: Noise) -> Problem:
    """Finance: Nelson and Siegel's curve through yields given as fractions."""

    def model(p, t):
        decay = np.exp(-t / p[3])
        slope = (1 - decay) * p[3] / t
        return p[0] + p[1] * slope + p[2] * (slope - decay)

    def f(p, t, yields):
        return np.sum((model(p, t) - yields) ** 2)

    t = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
    yields = model(around(rng, 0.045, -0.02, 0.04, 2), t) + 3e-4 * noise(t.size)
    return Problem(f, [0.03, -0.01, 0.01, 1], (t, yields), [(0, 1), (-1, 1), (-1, 1), (0.05, 30)])


def radial_velocity(rng: Rng, noise: Noise) -> Problem:
    """Astronomy: a circular orbit with jitter, in m/s, from a periodogram's period."""

    def model(p, t):
        return p[0] * np.sin(2 * np.pi * (t - p[2]) / p[1]) + p[3]

    def f(p, t, velocity, error):
        variance = error**2 + p[4] ** 2
        return 0.5 * np.sum((velocity - model(p, t)) ** 2 / variance + np.log(2 * np.pi * variance))

    true = around(rng, 55, 18, 4, -12000)
    t, error = np.sort(rng.uniform(0, 300, 60)), rng.uniform(2, 5, 60)
    velocity = model(true, t) + np.hypot(error, 4) * noise(60)
    x0 = [velocity.std(), true[1] * 1.002, round(true[2]), velocity.mean(), 1]
    bounds = [NONNEGATIVE, (0.95 * x0[1], 1.05 * x0[1]), FREE, FREE, (0.01, 100)]
    return Problem(f, x0, (t, velocity, error), bounds)


def raman_bands(rng: Rng, noise: Noise) -> Problem:
    """Spectroscopy: three Lorentzian bands on a sloping background, in counts and 1/cm."""

    def model(p, shift):
        height, centre, width = p[:9].reshape(3, 3, 1)
        return (height / (1 + ((shift - centre) / width) ** 2)).sum(axis=0) + p[9] + p[10] * shift

    def f(p, shift, measured):
        return np.sum((model(p, shift) - measured) ** 2)

    shift, centres = np.linspace(1100, 1800, 180), [1350, 1580, 1620]
    heights, widths = around(rng, 3000, 5000, 1200), around(rng, 30, 14, 10)
    true = np.r_[heights, centres + rng.normal(0, 3, 3), widths, 200, 0.1]
    measured = counts(noise, model(true, shift))
    x0 = np.r_[np.interp(centres, shift, measured), centres, [20] * 3, measured.min(), 0]
    bounds = [NONNEGATIVE] * 3 + [(c - 20, c + 20) for c in centres] + [(1, 100)] * 3 + [FREE] * 2
    return Problem(f, x0, (shift, measured), bounds)


def fish_growth(rng: Rng, noise: Noise) -> Problem:
    """Ecology: von Bertalanffy's length in mm at age, with a normal likelihood."""

    def model(p, age):
        return p[0] * (1 - np.exp(-p[1] * (age - p[2])))

    def f(p, age, length):
        if p[3].real <= 0:
            return 1e10
        return np.sum(np.log(p[3]) + 0.5 * ((length - model(p, age)) / p[3]) ** 2)

    age = rng.integers(1, 15, 200).astype(float)
    length = model(around(rng, 800, 0.22, -0.6), age) + 35 * noise(200)
    return Problem(f, [length.max(), 0.1, 0, 10], (age, length))


def outbreak(rng: Rng, noise: Noise) -> Problem:
    """Epidemiology: the two rates and the first cases of a daily SIR model."""

    def model(p):
        beta, gamma, infected = p
        susceptible, cases = 50000 - infected, []
        for _ in range(70):
            new = beta * susceptible * infected / 50000
            susceptible, infected = susceptible - new, infected + new - gamma * infected
            cases.append(new)
        return np.array(cases)

    def f(p, cases):
        mean = np.clip(model(p), 1e-9, None)
        return np.sum(mean - cases * np.log(mean))

    cases = counts(noise, model(around(rng, 0.4, 0.14, 10)))
    bounds = [(0.01, 1), (0.01, 1), (0.1, 1000)]
    return Problem(f, [0.3, 0.1, 1], (cases,), bounds, offers_gradient=False)


def variogram(rng: Rng, noise: Noise) -> Problem:
    """Geostatistics: a spherical model's nugget, sill and range in metres, by Cressie's weights."""

    def model(p, lag):
        h = np.minimum(lag / p[2], 1)
        return p[0] + p[1] * (1.5 * h - 0.5 * h**3)

    def f(p, lag, semivariance, pairs):
        return np.sum(pairs * (semivariance / model(p, lag) - 1) ** 2)

    lag, pairs = np.linspace(50, 1500, 18), rng.integers(80, 600, 18).astype(float)
    semivariance = model(around(rng, 0.05, 0.6, 850), lag) * (1 + noise(18) / np.sqrt(pairs))
    x0 = [0, semivariance.max(), lag.max() / 2]
    return Problem(f, x0, (lag, semivariance, pairs), [NONNEGATIVE, POSITIVE, POSITIVE])


def inverse_kinematics(rng: Rng, noise: Noise) -> Problem:
    """Robotics: a planar arm of six joints reaches a pose, and stays near its present one."""

    def pose(q, links):
        angles = np.cumsum(q)
        return np.array([links @ np.cos(angles), links @ np.sin(angles), 0.3 * angles[-1]])

    def f(q, links, target, present):
        return np.sum((pose(q, links) - target) ** 2) + 1e-3 * np.sum((q - present) ** 2)

    links, present = around(rng, 0.4, 0.35, 0.3, 0.2, 0.15, 0.1), rng.uniform(0.1, 0.5, 6)
    target = pose(present + rng.uniform(-0.3, 0.7, 6), links) + 0.02 * noise(3)
    return Problem(f, present, (links, target, present), [(-2.9, 2.9)] + [(-1, 1)] * 5)


def reaction_rate(rng: Rng, noise: Noise) -> Problem:
    """Chemistry: log A, the activation energy in J/mol and the order, from conversions."""

    def model(p, kelvin, concentration):
        rate = np.exp(p[0] - p[1] / (8.314 * kelvin)) * concentration ** p[2]
        return 1 - np.exp(-600 * rate)

    def f(p, kelvin, concentration, conversion):
        return np.mean((model(p, kelvin, concentration) - conversion) ** 2)

    kelvin, concentration = np.repeat(np.arange(310.0, 370, 10), 4), np.tile([0.2, 0.5, 1, 2], 6)
    energy, order = around(rng, 55000, 0.8)
    true = [energy / (8.314 * 340) - 6.8, energy, order]
    conversion = model(true, kelvin, concentration) + 0.015 * noise(24)
    bounds = [(0, 40), (1e4, 2e5), (0, 3)]
    return Problem(f, [11, 50000, 1], (kelvin, concentration, conversion), bounds)


def step_response(rng: Rng, noise: Noise) -> Problem:
    """Control: a heater's gain, time constant, dead time in seconds and ambient temperature."""

    def model(p, t):
        return p[3] + 50 * p[0] * (1 - np.exp(-np.maximum(t - p[2], 0) / p[1]))

    def f(p, t, celsius):
        return np.sum((model(p, t) - celsius) ** 2)

    t = np.arange(0.0, 600, 3)
    celsius = model(around(rng, 0.7, 140, 20, 22), t) + 0.3 * noise(t.size)
    bounds = [(0, 10), (1, 1000), (0, 100), FREE]
    return Problem(f, [1, 100, 5, celsius[0]], (t, celsius), bounds)


def ground_state(rng: Rng, noise: Noise) -> Problem:
    """Quantum physics: the mean-field energy of an Ising ring of 12 spins in a field."""

    def f(theta, coupling, transverse):
        z = np.cos(theta)
        return -coupling @ (z * np.roll(z, 1)) - transverse @ np.sin(theta) - 0.05 * z.sum()

    coupling, transverse = 1 + 0.2 * noise(12), rng.uniform(1.2, 2.4, 12)
    return Problem(f, rng.uniform(0, 0.2, 12), (coupling, transverse))
