"""For each of these rules, problems that go worse without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from astral_scipy import astral
from astral_scipy._derivatives.noise_table import finds_noise
from astral_scipy._diagnosis import diagnose
from astral_scipy._diagnosis.gradient_check import gradient_agrees
from astral_scipy._interface.problem import Call
from tests import families
from tests.problems import CENTRE, bowl, jitter

SEEDS = range(8)


def solve_all(family, blemish):
    """Each run's result, with `right` added."""
    results = []
    for seed in SEEDS:
        case = family(np.random.default_rng(seed))
        fun, jac = families.blemished(case, blemish)
        with np.errstate(all="ignore"):
            result = minimize(
                fun, case.x0, jac=jac, bounds=case.bounds, method=astral, options={"maxfun": 4000}
            )
        result.right = case.f(result.x) - case.least <= 1e-3 * max(abs(case.least), 1)
        results.append(result)
    return results


@pytest.mark.parametrize(
    ("family", "blemish", "misses"),
    [
        pytest.param(families.vertex, "noise", 0, id="no mismatch at a vertex"),
        pytest.param(families.tiny_start, "float32, differenced", 0, id="a visible first step"),
        pytest.param(families.rates, "noise, differenced", 1, id="keeping off a pole"),
    ],
)
def test_rules_that_reach_the_answer(family, blemish, misses):
    assert sum(not (r.success and r.right) for r in solve_all(family, blemish)) <= misses


@pytest.mark.parametrize(
    ("family", "blemish", "calls"),
    [
        pytest.param(families.bowl, "rough gradient", 12, id="a harmless mismatch"),
        pytest.param(families.bowl, "float32, differenced", 250, id="single precision"),
        pytest.param(families.quartic, "rough gradient", 130, id="a minimum of zero"),
        pytest.param(families.quartic, "wrong gradient", 700, id="futile rejections"),
        pytest.param(families.vertex, "rounded, differenced", 50, id="an unnoticed step"),
    ],
)
def test_rules_that_save_calls(family, blemish, calls):
    results = solve_all(family, blemish)
    assert np.mean([r.nfev for r in results]) <= calls
    if blemish == "wrong gradient":
        assert all("gradient disagrees" in r.message for r in results)
    else:
        assert all(r.right for r in results)


@pytest.mark.parametrize(
    ("family", "blemish", "most"),
    [
        pytest.param(families.rates, "noise", 3, id="long steps"),
        pytest.param(families.quartic, "rough gradient", 1, id="slight jumps"),
    ],
)
def test_what_is_no_sign_of_a_kink(family, blemish, most):
    assert sum("kink" in r.message for r in solve_all(family, blemish)) <= most


@pytest.fixture
def kink_checks(monkeypatch):
    made, has_kink = [], diagnose.has_kink
    monkeypatch.setattr(diagnose, "has_kink", lambda *given: made.append(1) or has_kink(*given))
    return made


def test_a_rounded_corner_is_forgotten_once_the_gradient_has_faded(kink_checks):
    assert all(r.success and r.right for r in solve_all(families.rounded_corner, "exact"))
    assert len(kink_checks) <= 2


def test_one_rough_step_calls_for_no_kink_check(kink_checks):
    def fun(x):
        return 1 + (x[0] - 1) ** 2 + 1e-7 * (x[0] > 1.0009), 2 * x - 2

    options = {"ftol": 1e-5, "initial_radius": 7e-4}
    result = minimize(fun, [1.001], jac=True, method=astral, options=options)
    assert result.success and not kink_checks


def test_forward_differences_turn_central_once_short_steps_misfit():
    starts = CENTRE + 1e-2 * np.random.default_rng(0).normal(size=(60, 3))
    results = [
        minimize(lambda x: 14 + bowl(x) / 2 + 1e-11 * jitter(x), x0, method=astral) for x0 in starts
    ]
    assert np.mean([r.nfev for r in results]) <= 90


def test_a_variable_that_hardly_matters_to_f_still_settles():
    def fun(x):
        return 1e9 * (1 + (x[0] - 1) ** 2) + np.cosh(x[1] - 2), [
            2e9 * (x[0] - 1),
            np.sinh(x[1] - 2),
        ]

    result = minimize(fun, [0.0, 0.0], jac=True, method=astral, options={"x_scale": [1e-4, 1]})
    assert_allclose(result.x, [1, 2], atol=1e-3)


def test_a_restart_prevents_false_successes():
    results = solve_all(families.outliers, "float32, differenced")
    assert sum(r.success and not r.right for r in results) <= 1


def test_a_rejected_step_that_promised_nothing_ends_the_run():
    def fun(x):
        return 1 + x @ x + 1e-10 * (x[0] != 1e-6), 2 * x

    options = {"ftol": 1e-9, "gtol": 0}
    result = minimize(fun, [1e-6], jac=True, method=astral, options=options | {"x_scale": 1e-6})
    assert result.success and result.nfev <= 3


def test_a_central_step_narrows_where_f_curves_too_much():
    options = {"finite_diff": "3-point", "maxiter": 0}
    result = minimize(lambda x: np.exp(1e6 * x[0]), [0.0], method=astral, options=options)
    assert_allclose(result.jac, 1e6, rtol=1e-4)


def examine(check, fun, jac, x0, x):
    """What `check(objective, point)` returns at x, in a run that started at x0."""
    call, found = Call(fun, np.array(x0), (), jac, None, None, {}), []

    def solver():
        point = yield from call.problem.objective.evaluate(np.array(x))
        found.append((yield from check(call.problem.objective, point)))
        return call

    call.solve(solver(), lambda status: None)
    return found[0]


@pytest.mark.parametrize(
    ("fun", "jac", "x", "toward", "tolerance"),
    [
        (lambda x: x[0] - np.sin(x[0]), lambda x: 1 - np.cos(x), 0, 4 * np.pi, 1e-9),
        (lambda x: x[0] ** 3, lambda x: 3 * x**2, -1, 1, 0.1),
        (lambda x: (x[0] - 1) ** 2, lambda x: 2 * (x - 1 - 1e-8), 1, 2, 1e-20),
    ],
    ids=["a level start", "an inflection", "an error that hardly moves x"],
)
def test_a_right_gradient_passes_the_check(fun, jac, x, toward, tolerance):
    def check(objective, point):
        return gradient_agrees(objective, point, np.array([toward], float), tolerance)

    assert examine(check, fun, jac, [1.0], [float(x)])


@pytest.mark.parametrize(
    ("fun", "x", "noisy"),
    [
        (lambda x: 1 + 1e-6 * jitter(x), 1.0, True),
        (lambda x: 1 + np.sum(np.abs(x - 1 - 1e-4 * np.array([2.3, 4.1, 5.6]))), 1.0, False),
        (lambda x: 1 + 1e-3 * np.sin(np.log(x[0] ** 2) * 20), 1e-4, False),
    ],
    ids=["noise", "kinks", "a variable that has become small"],
)
def test_what_counts_as_noise(fun, x, noisy):
    def check(objective, point):
        return finds_noise(objective, point, point.x, 0.01, thorough=True)

    assert examine(check, fun, np.ones_like, [1.0], [x]) == noisy
