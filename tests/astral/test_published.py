"""The published variant against a dense transcription of the paper's Steps 0 to 5."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, lsq_linear, minimize, rosen, rosen_der

from astral_scipy import astral
from astral_scipy._astral.published import PublishedRadius
from astral_scipy._interface.bounds import read_box
from astral_scipy._run.start import Scaling
from tests.kernels.dense import bfgs
from tests.problems import Watched


def papers_trials(fun, jac, x, lower, upper, first_radius, first_step):
    """Yield the kind of each trial and its point. The paper leaves the last two arguments open."""

    def binding(x):
        return ((x == lower) & (jac(x) > 0)) | ((x == upper) & (jac(x) < 0))

    def moved(new):
        if (new - x) @ (jac(new) - jac(x)) > 0:
            pairs.append((new - x, jac(new) - jac(x)))
        return new

    radius = cap = min(np.max(upper - lower), first_radius)
    tau, pairs, rejected = 1e-3, [], None
    model = np.eye(x.size) * np.abs(jac(x)[~binding(x)]).max() / first_step
    for _ in range(200):
        projected = np.clip(x - jac(x), lower, upper)
        if np.abs(projected - x).max() <= tau:
            tau /= 2
            restarts = np.any(binding(projected) != binding(x))
            yield "restart" if restarts else "no restart", projected
            x = moved(projected) if restarts else x
        if pairs:
            s, y = pairs[-1]
            model = bfgs(np.full(x.size, y @ y / (s @ y)), *zip(*pairs[-5:], strict=True))
        free, step = ~binding(x), np.zeros(x.size)
        root = np.linalg.cholesky(model[np.ix_(free, free)])
        limits = np.maximum(lower - x, -radius)[free], np.minimum(upper - x, radius)[free]
        target = -np.linalg.solve(root, jac(x)[free])
        step[free] = lsq_linear(root.T, target, limits, "bvls", tol=1e-15).x
        trial = np.where(step == lower - x, lower, np.where(step == upper - x, upper, x + step))
        ratio = (fun(trial) - fun(x)) / (jac(x) @ step + step @ model @ step / 2)
        kind = "accepted" if ratio >= 1e-5 else "rejected" if np.isfinite(ratio) else "undefined"
        if not np.array_equal(trial, rejected):
            yield kind, trial
        x, rejected = (moved(trial), None) if kind == "accepted" else (x, trial)
        factor = 0.25 if kind != "accepted" else 0.5 if ratio < 0.2 else 1 if ratio < 0.8 else 2
        radius = min(factor * radius, cap)


def kinds_of_matching_trials(fun, jac, x0, lower, upper, radius, count):
    """Assert that the first `count` trials are the paper's."""
    watched, options = Watched(fun), {"variant": "published", "gtol": 0, "maxiter": count}
    options |= {"initial_radius": radius} if radius else {}
    minimize(watched, x0, jac=jac, bounds=Bounds(lower, upper), method=astral, options=options)
    first_step = radius or np.abs(watched.points[1] - x0).max()
    trials = papers_trials(fun, jac, x0, lower, upper, radius or np.inf, first_step)
    kinds, points = zip(*itertools.islice(trials, count), strict=True)
    assert_allclose(watched.points[1 : count + 1], points, rtol=1e-6, atol=1e-9)
    return kinds


@pytest.mark.parametrize("radius", [0.05, 1.0, 30.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_steps_and_the_radius(seed, radius):
    x0, upper = np.random.default_rng(seed).uniform(-1.5, 0.5, 7), np.linspace(0.6, 2, 7)
    kinds_of_matching_trials(rosen, rosen_der, x0, np.full(7, -2.0), upper, radius, 25)


def test_a_start_of_unequal_sizes_gives_no_units():
    sizes = np.array([1e-2, 1.0, 1e2])

    def fun(x):
        return np.sum((x / sizes - 2) ** 2)

    def jac(x):
        return 2 * (x / sizes - 2) / sizes

    kinds_of_matching_trials(fun, jac, sizes, np.full(3, -np.inf), np.full(3, np.inf), None, 2)


def test_a_trial_that_is_not_finite_only_shrinks_the_radius():
    rates = np.array([30.0, 1.0, 5.0])

    def fun(x):
        return rates @ x - np.log(x).sum() if x.all() else np.inf

    box = np.zeros(3), np.full(3, 9.0)
    kinds = kinds_of_matching_trials(fun, lambda x: rates - 1 / x, np.full(3, 2.0), *box, 3.0, 12)
    assert "undefined" in kinds


def test_a_restart_is_followed_by_a_trust_region_step():
    # The gradient is far below tau, so Step 1 would apply again at once after a restart.
    centre, x0 = np.array([-1.0, 0.3, 0.8]), np.array([1e-7, 0.9, 0.1])

    def fun(x):
        return 1e-5 * np.sum(np.cosh(x - centre))

    kinds = kinds_of_matching_trials(
        fun, lambda x: 1e-5 * np.sinh(x - centre), x0, np.zeros(3), np.ones(3), 0.2, 6
    )
    assert kinds[:4] == ("restart", "accepted", "no restart", "accepted")


def test_the_first_radius_stays_the_cap_when_a_run_goes_on_from_a_larger_x():
    box, radius = read_box(None, None, 2), PublishedRadius(None)
    radius.reset(Scaling(box, 2.0))
    radius.reset(Scaling(box, 50.0))
    radius.accepted(radius.value, 1.0)
    assert radius.value == 200
