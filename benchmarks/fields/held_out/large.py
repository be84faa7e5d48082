"""Problems of 30 to 2,000 variables, with analytic gradients."""

import numpy as np

from ..problem import NONNEGATIVE, Noise, Problem, Rng, counts, sigmoid, uniform


def deconvolution(rng: Rng, noise: Noise) -> Problem:
    """Imaging: 24 by 24 intensities from blurred photon counts, with a small ridge."""

    def f(x, blur, photons):
        mean = blur @ x.reshape(24, 24) @ blur + 5
        gradient = (blur @ (1 - photons / mean) @ blur).ravel() + 1e-4 * x
        return np.sum(mean - photons * np.log(mean)) + 5e-5 * x @ x, gradient

    blur = np.exp(-0.5 * (np.subtract.outer(np.arange(24), np.arange(24)) / 1.2) ** 2) / 3
    scene = rng.uniform(100, 900, (24, 24)) * (rng.random((24, 24)) < 0.06)
    photons = counts(noise, blur @ scene @ blur + 5)
    x0 = np.full(576, photons.mean())
    return Problem(f, x0, (blur, photons), [NONNEGATIVE] * 576, analytic=True)


def item_response(rng: Rng, noise: Noise) -> Problem:
    """Psychometrics: 150 abilities, and 20 items' difficulties and slopes, with normal priors."""

    def f(x, answers):
        ability, difficulty, slope = np.split(x, [150, 170])
        gap = ability[:, None] - difficulty
        miss = sigmoid(slope * gap) - answers
        loss = np.sum(np.logaddexp(0, slope * gap) - answers * slope * gap)
        prior = ability @ ability / 2 + difficulty @ difficulty / 8 + 2 * np.sum((slope - 1) ** 2)
        by_difficulty = difficulty / 4 - slope * miss.sum(axis=0)
        by_slope = (miss * gap).sum(axis=0) + 4 * (slope - 1)
        return loss + prior, np.r_[miss @ slope + ability, by_difficulty, by_slope]

    chance = sigmoid(rng.uniform(0.6, 2, 20) * (rng.normal(size=(150, 1)) - rng.normal(size=20)))
    answers = (uniform(noise, 150, 20) < chance).astype(float)
    bounds = [(-4, 4)] * 170 + [(0.2, 3)] * 20
    return Problem(f, [0] * 170 + [1] * 20, (answers,), bounds, analytic=True)


def hanging_cable(rng: Rng, noise: Noise) -> Problem:
    """Mechanics: 25 masses on springs sag between two posts, and may rest on the ground."""

    def f(x, posts, weights):
        links = np.diff(np.vstack([posts[0], x.reshape(25, 2), posts[1]]), axis=0)
        lengths = np.sqrt(np.sum(links**2, axis=1))
        tension = (2000 * (1 - 0.4 / lengths))[:, None] * links
        gradient = tension[:-1] - tension[1:]
        gradient[:, 1] += weights
        return 1000 * np.sum((lengths - 0.4) ** 2) + weights @ x[1::2], gradient.ravel()

    posts = np.array([[0, rng.uniform(1.5, 2.5)], [10, rng.uniform(1.5, 3)]])
    x0 = np.linspace(*posts, 27)[1:-1].ravel()
    bounds = [(None, None), NONNEGATIVE] * 25
    return Problem(f, x0, (posts, 9.81 * np.exp(0.2 * noise(25))), bounds, analytic=True)


def data_assimilation(rng: Rng, noise: Noise) -> Problem:
    """Meteorology: 1,000 pressures in hPa round a latitude, from a forecast and 120 stations."""

    def f(x, forecast, stations, observed):
        increment, miss = x - forecast, x[stations] - observed
        rough = increment - np.roll(increment, 1)
        gradient = increment / 40 + 5 * (rough - np.roll(rough, -1))
        gradient[stations] += 4 * miss
        return increment @ increment / 80 + 2.5 * rough @ rough + 2 * miss @ miss, gradient

    longitude = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    forecast = 1010 + 12 * np.sin(5 * longitude)
    truth = 1011 + 13 * np.sin(5 * longitude + rng.uniform(0.1, 0.4))
    stations = rng.choice(1000, 120, replace=False)
    data = (forecast, stations, truth[stations] + 0.5 * noise(120))
    return Problem(f, forecast, data, analytic=True)
