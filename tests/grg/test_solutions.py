import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    linprog,
    minimize,
    rosen,
    rosen_der,
)

from astral_scipy import grg
from tests.kernels.dense import seeds
from tests.problems import Watched, bowl, bowl_grad

# Problem 71 of Hock and Schittkowski, with its published solution.
X71 = [1, 4.7429994, 3.8211503, 1.3794082]
FORMS = {
    "objects": [
        NonlinearConstraint(np.prod, 25, np.inf, jac=lambda x: np.prod(x) / x),
        NonlinearConstraint(lambda x: x @ x, 40, 40, jac=lambda x: sparse.csr_array(2 * x[None])),
    ],
    "stacked": NonlinearConstraint(lambda x: [np.prod(x), x @ x], [25, 40], [np.inf, 40]),
    "dictionaries": (
        {"type": "ineq", "fun": lambda x, least: np.prod(x) - least, "args": (25,)},
        {"type": "eq", "fun": lambda x: x @ x - 40, "jac": lambda x: 2 * x},
    ),
}


def f71(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def g71(x):
    return [x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]


def violation71(x):
    return max(25 - np.prod(x), abs(x @ x - 40))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("jac", [g71, None])
def test_known_solution_and_multipliers(form, jac):
    fun = Watched(f71)
    result = minimize(
        fun, [1, 5, 5, 1], jac=jac, bounds=Bounds(1, 5), constraints=FORMS[form], method=grg
    )
    assert result.success
    assert_allclose(result.x, X71, atol=1e-5)
    assert_allclose(result.multipliers, [0.5522937, -0.1614686], atol=1e-5)
    assert result.constr_violation <= 1e-8
    assert fun.stayed_in(1, 5)
    assert max(map(violation71, fun.points)) <= (1e-8 if jac else 1e-3)


@pytest.mark.parametrize("limit", ["maxiter", "maxfun"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_limit_leaves_a_feasible_point(limit, count):
    result = minimize(
        f71,
        [1, 5, 5, 1],
        jac=g71,
        bounds=Bounds(1, 5),
        constraints=FORMS["objects"],
        method=grg,
        options={limit: count},
    )
    assert (result.status, result.fun) == (1, f71(result.x))
    assert limit in result.message
    assert violation71(result.x) <= 1e-8


@given(seed=seeds, degenerate=st.booleans())
def test_linear_programs_agree_with_linprog(seed, degenerate):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 12)
    rows, inside = rng.normal(size=(2 * n, n)), rng.uniform(0, 1, n)
    slack = rng.uniform(0, 1, 2 * n)
    if degenerate:  # many constraints through one vertex, and some twice
        rows, inside = np.round(rows), np.round(inside)
        slack = np.round(slack)
        rows[-1], slack[-1] = 2 * rows[0], 2 * slack[0]
    equal, cost = rng.normal(size=(1, n)) * [[1], [-2]], rng.normal(size=n)
    limits, levels = rows @ inside + slack, equal @ inside
    expected = linprog(cost, rows, limits, equal, levels, bounds=(0, 5))
    constraints = [LinearConstraint(rows, ub=limits), LinearConstraint(equal, levels, levels)]
    result = minimize(
        cost.dot,
        5 * rng.normal(size=n),
        jac=lambda x: cost,
        bounds=Bounds(0, 5),
        constraints=constraints,
        method=grg,
    )
    assert result.success
    assert result.fun == pytest.approx(expected.fun, abs=1e-7)
    assert result.nit <= 10 * n
    if not degenerate:
        assert_allclose(result.multipliers[: 2 * n], expected.ineqlin.marginals, atol=1e-6)


@given(seed=seeds)
def test_quadratic_programs_end_exactly(seed):
    rng = np.random.default_rng(seed)
    root, rows = rng.normal(size=(8, 8)), rng.normal(size=(6, 8))
    hessian, best = root @ root.T + np.eye(8), rng.normal(size=8)
    multipliers = np.r_[rng.uniform(0.1, 1, 3), 0, 0, 0]
    lower, load = rows @ best - (multipliers == 0), hessian @ best - multipliers @ rows
    result = minimize(
        lambda x: x @ (hessian @ x / 2 - load),
        np.zeros(8),
        jac=lambda x: hessian @ x - load,
        hess=lambda x: hessian,
        constraints=LinearConstraint(sparse.csr_array(rows), lower),
        method=grg,
    )
    assert result.success
    assert result.nit <= 15
    assert_allclose(result.x, best, atol=1e-10)
    assert_allclose(result.multipliers, multipliers, atol=1e-9)


def test_an_indefinite_hessian_is_shifted():
    result = minimize(
        lambda x: -x[0] * x[1],
        [0.1, 0.5],
        jac=lambda x: -x[::-1],
        hessp=lambda x, v: -v[::-1],
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint([1, 2], ub=4),
        method=grg,
    )
    assert_allclose([*result.x, *result.multipliers], [2, 1, -1], atol=1e-8)


def test_several_constraints_are_released_at_once():
    result = minimize(
        lambda x: np.sum((x - 1) ** 2),
        np.zeros(20),
        jac=lambda x: 2 * (x - 1),
        hess=lambda x: 2 * np.eye(20),
        constraints=LinearConstraint(np.eye(20), 0),
        method=grg,
    )
    assert_allclose(result.x, 1)
    assert result.nit == 1


def test_redundant_constraints_and_a_start_without_a_gradient():
    sphere = NonlinearConstraint(lambda x: [x @ x, 3 * x @ x, (x @ x) ** 2], [1, 3, 0], [1, 3, 1])
    result = minimize(np.sum, np.zeros(3), jac=np.ones_like, constraints=sphere, method=grg)
    assert result.success
    assert_allclose(result.x, -(3**-0.5), atol=1e-6)


@pytest.mark.parametrize(
    ("lower", "upper"), [([1, 3, 0], [1, 3, 1]), ([1, -np.inf, 0], [np.inf, 3, 9])]
)
def test_round_off_between_differenced_normals_explains_no_gradient(lower, upper):
    sphere = NonlinearConstraint(lambda x: [x @ x, 3 * x @ x, (x @ x) ** 2], lower, upper)
    for seed in range(40):
        cost, x0 = np.random.default_rng(seed).normal(size=(2, 2 + seed % 5))
        x0[0] /= 100  # a short difference step, and so a noisy Jacobian
        result = minimize(cost.dot, x0, jac=lambda x, g=cost: g, constraints=sphere, method=grg)
        assert result.success
        assert_allclose(result.x, -cost / np.linalg.norm(cost), atol=1e-4)
        assert_allclose(result.multipliers @ [1, 3, 2], -np.linalg.norm(cost) / 2, rtol=1e-3)


@pytest.mark.parametrize("upper", [0, np.inf])
def test_inequalities_that_amount_to_equalities_keep_their_signs(upper):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        plane, centre = rng.normal(size=(3, 6)), rng.normal(size=6)
        rows = np.vstack([plane, -rng.uniform(0.5, 2, size=3) @ plane])
        result = minimize(
            lambda x, c=centre: ((x - c) @ (x - c), 2 * (x - c)),
            rng.normal(size=6),
            jac=True,
            constraints=LinearConstraint(rows, 0, [upper, upper, upper, np.inf]),
            method=grg,
        )
        assert result.success
        assert_allclose(result.x, centre - np.linalg.pinv(plane) @ plane @ centre, atol=1e-6)
        assert_allclose(result.multipliers @ rows, result.jac, atol=1e-5)
        assert np.all(result.multipliers[3 if upper == 0 else 0 :] >= 0)


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e8)])
@pytest.mark.parametrize(("radius", "best"), [(1, [0.7864152, 0.6176983]), (9, [1, 1])])
def test_units_of_f_do_not_matter(factor, shift, radius, best):
    disc = NonlinearConstraint(lambda x: x @ x, 0, radius)
    result = minimize(
        lambda x: factor * rosen(x) + shift,
        [-1.2, 1],
        jac=lambda x: factor * rosen_der(x),
        constraints=disc,
        method=grg,
    )
    assert result.success
    assert_allclose(result.x, best, atol=1e-3)


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[1, 1, 1], [2, 2, 2]], [1, -np.inf], [np.inf, 1]),
        NonlinearConstraint(lambda x: x @ x, -np.inf, -1),
        NonlinearConstraint(lambda x: np.nan, 0, 1),
    ],
)
def test_infeasible_problems_never_call_the_objective(constraints):
    result = minimize(bowl, np.ones(3), constraints=constraints, method=grg)
    assert (result.status, result.nfev) == (2, 0)
    assert "infeasible" in result.message
    assert not result.constr_violation < 0.1


PLANE = LinearConstraint([1, -1, 0], 0, 0)


@pytest.mark.parametrize(
    ("fun", "jac", "constraints", "cause"),
    [
        (np.sum, np.ones_like, PLANE, "unbounded"),
        (lambda x: -x @ x, lambda x: -2 * x, PLANE, "unbounded"),
        (lambda x: np.nan, None, PLANE, "f is not finite"),
        (bowl, lambda x: -bowl_grad(x), PLANE, "gradient disagrees"),
        (bowl, lambda x: bowl_grad(x) + 0.1, PLANE, "gradient disagrees"),
        (lambda x: bowl(x) if x[2] < 1.5 else np.nan, bowl_grad, PLANE, "not finite or jumps"),
        (
            bowl,
            bowl_grad,
            NonlinearConstraint(lambda x: 0 if (x == 1).all() else np.nan, 0, 0, jac=np.ones_like),
            "restoration failed",
        ),
    ],
)
def test_failures_name_their_cause(fun, jac, constraints, cause):
    result = minimize(fun, np.ones(3), jac=jac, constraints=constraints, method=grg)
    assert result.status == 2
    assert cause in result.message


@pytest.mark.parametrize(
    ("n", "constraints", "words"),
    [
        (5001, (), "at most 5000 variables.*dense"),
        (2, LinearConstraint(sparse.csr_array((5001, 2)), 0, 1), "at most 5000 `constraints`"),
        (2, NonlinearConstraint(lambda x: np.zeros(5001), 0, 1), "at most 5000 `constraints`"),
        (2, LinearConstraint([1, 1, 1], 0, 1), "`constraints`.*2 columns"),
        (2, LinearConstraint([1, 1], 1, 0), "`constraints`.*crossed"),
        (2, NonlinearConstraint(lambda x: x, [0, 0, 0], 1), "`constraints` has 3 limits"),
        (2, NonlinearConstraint(lambda x: x, 0, 1, jac=lambda x: x), "Jacobian in `constraints`"),
        (2, {"type": "less", "fun": np.sum}, "`constraints`"),
    ],
)
def test_refusals(n, constraints, words):
    fun = Watched(np.sum)
    with pytest.raises(ValueError, match=words):
        minimize(fun, np.zeros(n), constraints=constraints, method=grg)
    assert not fun.points
