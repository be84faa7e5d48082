"""Problems that people bring: poles at the bounds, kinks, odd constraints, many active ones."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    brentq,
    linprog,
    minimize,
    nnls,
    rosen,
    rosen_der,
)
from scipy.special import softmax

from astral_scipy import grg
from tests.kernels.dense import seeds
from tests.problems import CENTRE, Watched

SUM_TO_ONE = {"type": "eq", "fun": lambda w: w.sum() - 1}
pytestmark = pytest.mark.filterwarnings("ignore:.*encountered in:RuntimeWarning")


@given(seed=seeds)
def test_every_success_agrees_with_a_known_solution(seed):
    """The solution and its multipliers are drawn first, and the problem is made to fit them."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 10), rng.integers(1, 4)
    units, factor = 10 ** rng.uniform(-2, 2, n), 10 ** rng.uniform(-4, 4)
    best, counts, rows = rng.uniform(0.05, 1, n), rng.uniform(1, 40, n), rng.uniform(0, 1, (m, n))
    multipliers = rng.uniform(0, 50, m) * (rng.random(m) < 0.7)
    costs, limits = counts / best - multipliers @ rows, rows @ best + (multipliers == 0)

    def fun(x):
        return factor * (costs @ (x / units) - counts @ np.log(x / units))

    result = minimize(
        fun,
        rng.uniform(0.01, 3, n) * units,
        jac=(lambda x: factor * (costs / units - counts / x)) if seed % 3 else None,
        bounds=Bounds(rng.choice([0, 1e-12, 1e-9]) * units, np.inf),
        constraints=LinearConstraint(rows / units, ub=limits),
        method=grg,
    )
    assert result.success
    assert result.fun - fun(best * units) <= 1e-5 * factor * counts.sum()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("floor", [0, 1e-9])
@pytest.mark.parametrize("options", [{}, {"ftol": 1e-9}], ids=str)
def test_a_multinomial_likelihood(seed, floor, options):
    rng = np.random.default_rng(seed)
    counts = rng.integers(3, 50, 5)
    x0 = rng.random(5) * (np.arange(5) >= seed % 3)  # some starts are on the pole
    result = minimize(
        lambda p: -counts @ np.log(p),
        x0,
        bounds=[(floor, 1)] * 5,
        constraints=SUM_TO_ONE,
        method=grg,
        options=options,
    )
    assert result.success
    assert_allclose(result.x, counts / counts.sum(), atol=1e-3)


@pytest.mark.parametrize("mean", [1.2, 2, 5.5])
def test_the_first_phase_keeps_off_the_bounds(mean):
    faces = np.arange(1.0, 7)
    tilt = brentq(lambda b: softmax(b * faces) @ faces - mean, -9, 9)
    fun = Watched(lambda p: p @ np.log(p))
    constraints = LinearConstraint([np.ones(6), faces], [1, mean], [1, mean])
    result = minimize(
        fun, np.full(6, 1 / 6), bounds=Bounds(0, 1), constraints=constraints, method=grg
    )
    assert fun.points[0].min() > 0
    assert_allclose(result.x, softmax(tilt * faces), atol=1e-3)


@pytest.mark.parametrize("seed", [*range(8), 171])  # the last one's steps all stay on one piece
@pytest.mark.parametrize("differenced", [False, True])
def test_a_kink_in_f(seed, differenced):
    rng, eye = np.random.default_rng(seed), np.eye(60)
    forecasts = rng.normal(size=(60, 1)) + 0.5 * rng.normal(size=(60, 5))
    seen = forecasts.mean(axis=1) + 0.3 * rng.normal(size=60)
    rows = np.vstack([np.c_[forecasts, eye, -eye], np.arange(125) < 5])
    least = linprog(np.arange(125) >= 5, A_eq=rows, b_eq=np.r_[seen, 1]).fun
    result = minimize(
        lambda w: np.abs(forecasts @ w - seen).sum(),
        np.full(5, 0.2),
        jac=None if differenced else lambda w: np.sign(forecasts @ w - seen) @ forecasts,
        bounds=Bounds(0, 1),
        constraints=SUM_TO_ONE,
        method=grg,
    )
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-3 if differenced else 1e-5)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("differenced", [False, True])
def test_a_minimax_fit_ends_verified_at_its_vertex(seed, differenced):
    rng = np.random.default_rng(seed)
    forecasts = rng.normal(size=(40, 1)) + 0.5 * rng.normal(size=(40, 8))
    seen = forecasts.mean(axis=1) + 0.3 * rng.normal(size=40)
    rows, limits = np.vstack([forecasts, -forecasts]), np.r_[seen, -seen]
    is_weight = np.arange(9) < 8
    least = linprog(~is_weight, np.c_[rows, -np.ones(80)], limits, [is_weight], [1]).fun
    result = minimize(
        lambda w: (rows @ w - limits).max(),
        np.full(8, 1 / 8),
        jac=None if differenced else lambda w: rows[(rows @ w - limits).argmax()],
        bounds=Bounds(0, 1),
        constraints=SUM_TO_ONE,
        method=grg,
    )
    assert "convex hull" in result.message
    assert result.fun == pytest.approx(least, rel=1e-3 if differenced else 1e-5)


def nearest(constraints, x0=(0.0, 0, 0), **given):
    return minimize(
        lambda x: np.sum((x - CENTRE) ** 2), x0, constraints=constraints, method=grg, **given
    )


@pytest.mark.parametrize(
    ("constraint", "best"),
    [
        ({"type": "ineq", "fun": lambda x: 1 - np.abs(x).sum()}, [0, -0.1, 0.9]),
        (
            {"type": "ineq", "fun": lambda x: 1 - np.abs(x).sum(), "jac": lambda x: -np.sign(x)},
            [0, -0.1, 0.9],
        ),
        ({"type": "ineq", "fun": lambda x: 0.5 - x.max()}, [0.5, -1.3, 0.5]),
    ],
)
def test_a_kink_in_a_constraint(constraint, best):
    result = nearest(constraint)
    assert result.success
    assert_allclose(result.x, best, atol=1e-3)


def test_an_equality_that_is_all_kink_is_named():
    result = nearest({"type": "eq", "fun": lambda x: abs(x.sum())})
    assert not result.success
    assert "constraint 0 is not smooth" in result.message


def test_a_constraint_that_reads_the_objectives_model_is_named():
    load, model = np.array([50.0, 30, 15]), {}

    def weight(x):
        model.update(slack=1 - np.sum(load / x**3), slope=3 * load / x**4)
        return x.sum()

    weight(np.full(3, 5.0))
    stale = {"type": "ineq", "fun": lambda x: model["slack"], "jac": lambda x: model["slope"]}
    constraints = [LinearConstraint(np.ones(3), 0), stale]
    result = minimize(
        weight,
        np.full(3, 5.0),
        jac=np.ones_like,
        bounds=Bounds(1, 10),
        constraints=constraints,
        method=grg,
        options={"maxiter": 300},
    )
    assert result.status == 2
    assert "constraint 1 does not change with x" in result.message


WITH_ARGS = {"type": "eq", "fun": lambda x, a, b: a * x.sum() - b, "args": np.array([2.0, 2.0])}


@pytest.mark.parametrize("container", [np.array, iter, lambda c: dict(enumerate(c)).values()])
def test_any_container_of_constraints(container):
    result = nearest(container([WITH_ARGS, {"type": "ineq", "fun": lambda x: x[0] + 5}]))
    assert_allclose(result.x, CENTRE + (1 - CENTRE.sum()) / 3, atol=1e-5)


@pytest.mark.parametrize(("digits", "options"), [(10, {}), (8, {}), (6, {"ctol": 1e-6})])
def test_redundant_equalities_that_were_rounded(digits, options):
    rows = np.array([[1.0, 1, 0], [0, 1, 1], [1, 2, 1]])
    sides = np.round([1 / 3, 1 / 3, 2 / 3], digits)
    result = nearest(LinearConstraint(rows, sides, sides), options=options)
    assert result.success
    assert 0 < result.constr_violation <= 10.0**-digits
    assert_allclose(result.x, CENTRE + np.linalg.pinv(rows) @ (sides - rows @ CENTRE), atol=1e-5)


def test_differences_stay_close_after_a_distant_start():
    fun = Watched(lambda x: np.sum((x - 1) ** 2) + x[0])
    result = minimize(fun, [-1e6, -1e6], constraints=LinearConstraint([1, 1], ub=1), method=grg)
    assert_allclose(result.x, [0.25, 0.75], atol=1e-4)
    assert all(x.sum() - 1 <= 6.1e-6 * max(np.abs(x).max(), 1) for x in fun.points)


@pytest.mark.parametrize("as_rows", [False, True])
def test_many_constraints_become_active_in_one_step(as_rows):
    rng, n = np.random.default_rng(0), 120
    loadings = 0.1 * rng.normal(size=(n, 3)) + [0.3, 0, 0]
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.4, n) ** 2)
    root = np.linalg.cholesky(covariance)
    best = nnls(root.T, np.linalg.solve(root, np.ones(n)))[0]
    constraints = [LinearConstraint(np.ones(n), 1, 1), *[LinearConstraint(np.eye(n), 0)] * as_rows]
    result = minimize(
        lambda w: (w @ covariance @ w, 2 * covariance @ w),
        np.full(n, 1 / n),
        jac=True,
        bounds=None if as_rows else Bounds(0, 1),
        constraints=constraints,
        method=grg,
    )
    assert_allclose(result.x, best / best.sum(), atol=1e-4)
    assert result.nfev < 50 < np.count_nonzero(best == 0)


@pytest.mark.parametrize("jac", ["2-point", lambda x: 2 * x])
def test_constraints_are_never_evaluated_twice_at_one_point(jac):
    sphere = Watched(lambda x: x @ x)
    result = nearest(NonlinearConstraint(sphere, 1, 1, jac), [3.0, 1, 1])
    assert_allclose(result.x, CENTRE / np.linalg.norm(CENTRE), atol=1e-5)
    assert len(np.unique(sphere.points, axis=0)) == len(sphere.points)


def test_a_limit_that_only_the_linearisation_meets_is_not_visited():
    """The tangent of x'x meets the limit of zero half way to the origin."""
    path = []
    result = minimize(
        rosen,
        [-1.2, 1],
        jac=rosen_der,
        constraints=NonlinearConstraint(lambda x: x @ x, 0, 1),
        method=grg,
        callback=lambda x: path.append(x @ x),
    )
    assert_allclose(result.x, [0.7864152, 0.6176983], atol=1e-5)
    assert min(path) > 1e-8
