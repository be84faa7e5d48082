"""Problems of 30 to 2,000 variables, with analytic gradients."""

import numpy as np
from scipy.special import log_softmax

from ..problem import NONNEGATIVE, Noise, Problem, Rng


def denoising(rng: Rng, noise: Noise) -> Problem:
    """Imaging: smoothed total variation on 32 by 32 grey levels."""

    def f(x, noisy):
        image = x.reshape(noisy.shape)
        down = np.diff(image, axis=0, append=image[-1:])
        right = np.diff(image, axis=1, append=image[:, -1:])
        size = np.sqrt(down**2 + right**2 + 1)
        gradient = image - noisy - 15 * (down + right) / size
        gradient[1:] += 15 * (down / size)[:-1]
        gradient[:, 1:] += 15 * (right / size)[:, :-1]
        return 0.5 * np.sum((image - noisy) ** 2) + 15 * size.sum(), gradient.ravel()

    clean = np.zeros((32, 32))
    for row, column in rng.integers(0, 22, (5, 2)):
        clean[row : row + 12, column : column + 10] = rng.uniform(60, 255)
    noisy = clean + 20 * noise(32, 32)
    return Problem(f, noisy.clip(0, 255).ravel(), (noisy,), [(0, 255)] * 1024, analytic=True)


def softmax_classifier(rng: Rng, noise: Noise) -> Problem:
    """Machine learning: five classes from 20 unscaled features, with a ridge."""

    def f(x, features, labels):
        weights = x.reshape(21, 5)
        log_p = log_softmax(features @ weights, axis=1)
        gradient = features.T @ (np.exp(log_p) - labels)
        gradient[1:] += weights[1:]
        return 0.5 * np.sum(weights[1:] ** 2) - np.sum(labels * log_p), gradient.ravel()

    classes = rng.integers(0, 5, 300)
    features = (rng.normal(0.5, 0.4, (5, 20))[classes] + noise(300, 20)) * rng.lognormal(0, 0.8, 20)
    data = (np.c_[np.ones(300), features], np.eye(5)[classes])
    return Problem(f, np.zeros(105), data, analytic=True)


def predictive_control(rng: Rng, noise: Noise) -> Problem:
    """Control: 60 bounded forces, in newtons, make a damped cart follow a reference."""

    def f(force, response, reference):
        error, change = response @ force - reference, np.diff(force)
        gradient = 2 * response.T @ error + 2e-5 * force
        gradient[1:] += 2e-4 * change
        gradient[:-1] -= 2e-4 * change
        return error @ error + 1e-5 * force @ force + 1e-4 * change @ change, gradient

    mass, drag = rng.uniform(8, 15), rng.uniform(3, 6)
    t = 0.1 * np.arange(1, 61)
    response = 0.1 / drag * (1 - np.exp(-drag / mass * np.maximum(t[:, None] - t + 0.1, 0)))
    first, second = np.array([2, 0.5]) + 0.3 * noise(2)
    data = (response, np.where(t < 3.5, first, second))
    return Problem(f, np.zeros(60), data, [(-30, 30)] * 60, analytic=True)


def radiotherapy(rng: Rng, noise: Noise) -> Problem:
    """Medical physics: 120 beamlets give a tumour 60 Gy, and other tissue under 25 Gy."""

    def f(fluence, influence, tumour):
        dose = influence @ fluence
        miss = np.where(tumour, dose - 60, np.maximum(dose - 25, 0))
        weighted = np.where(tumour, 10 * miss, miss) / dose.size
        return weighted @ miss, 2 * influence.T @ weighted

    voxels = np.stack(np.meshgrid(*[np.linspace(-8, 8, 20)] * 2), axis=-1).reshape(-1, 2)
    beams = []
    for angle in rng.uniform(0, 1) + np.arange(5) * 2 * np.pi / 5:
        depth = voxels @ [np.cos(angle), np.sin(angle)] + 12
        offset = (voxels @ [-np.sin(angle), np.cos(angle)])[:, None] - np.linspace(-6, 6, 24)
        beams.append(np.exp(-0.05 * depth)[:, None] / (1 + (offset / 0.5) ** 4))
    tumour = np.linalg.norm(voxels - noise(2), axis=1) < rng.uniform(3, 4)
    return Problem(f, np.ones(120), (np.hstack(beams), tumour), [NONNEGATIVE] * 120, analytic=True)
