"""Which pairs the model keeps, and what it makes of curvatures that are far apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, minimize

from astral_scipy import astral, lrhb
from astral_scipy._kernels.arithmetic import Box, Point, QuasiNewton
from tests.kernels.dense import ONE, bfgs
from tests.problems import Quadratic, torsion


def solve(problem, method=astral, x0=None, **options):
    return minimize(
        lambda x: (problem.fun(x), problem.grad(x)),
        problem.x0 if x0 is None else x0,
        jac=True,
        bounds=problem.bounds,
        method=method,
        options=options,
    )


def unbounded(matrix, load):
    return Quadratic(matrix, load, np.full(load.size, -np.inf), np.full(load.size, np.inf))


def ridge(n, rank, seed=0):
    """All eigenvalues are 1, but for `rank` of them that reach up to 1e4."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(n, rank)))[0]
    return unbounded(np.eye(n) + basis * np.logspace(0, 4, rank) @ basis.T, rng.normal(size=n))


def test_by_default_no_stiff_direction_has_to_be_learnt_twice():
    """Conjugate gradients would need rank + 1 steps in exact arithmetic.

    Round-off makes that 70 to 120 calls, depending on the build. A memory that forgets needs 260.
    """
    result, forgetful = (solve(ridge(200, 50), gtol=1e-6, maxcor=m) for m in (None, 30))
    assert result.success and result.nfev < 3 * 50 < forgetful.nfev


@pytest.mark.parametrize("maxcor", [3, 12, 70])
def test_maxcor_is_obeyed_whatever_the_steps_cost(maxcor):
    result = solve(torsion(70), maxcor=maxcor, maxiter=75, gtol=0, ftol=0)
    assert len(result.state["s"]) == maxcor


def test_the_default_memory_shrinks_only_if_bounds_make_steps_costly():
    grid = torsion(70)
    free = unbounded(grid.matrix, grid.load)
    in_box, without = (len(solve(p, maxiter=70).state["s"]) for p in (grid, free))
    assert 10 <= in_box < without


@pytest.mark.parametrize("memory", [4, 5, 9])
def test_steps_from_merged_pairs_minimise_the_model_that_they_define(memory):
    """A bound that is never reached leaves each step as the dense formula gives it."""
    n, rng = 300, np.random.default_rng(memory)
    matrix = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    problem, moves = unbounded(matrix, rng.normal(size=n)), np.arange(n) != 100
    box = Box(n, np.where(moves, -np.inf, 0), np.where(moves, np.inf, 0), ONE)
    model, point = QuasiNewton(n, memory, False), Point(box, np.zeros(n), 0.0, -problem.load)
    model.reset(box, 2.0)
    for _ in range(4 * memory + 1):
        x, _, predicted = model.step(box, point, np.inf, 1.0)
        last, point = point, Point(box, x, problem.fun(x), problem.grad(x))
        model.learn(model.secant(last, point), point.f - last.f, predicted, True)
    x = model.step(box, point, np.inf, 1.0)[0]

    steps, changes = model.matrix.pairs()
    assert_allclose(changes, steps @ matrix, atol=1e-9)
    dense = bfgs(model.matrix.diagonal.entries(), steps, changes)
    assert_allclose((dense @ (x - point.x))[moves], -point.g[moves], atol=1e-9)
    # The pairs together still reach back to the start, as only sums of steps can.
    along = np.linalg.lstsq(steps.T, point.x, rcond=None)[0] @ steps
    assert np.linalg.norm(along - point.x) < 0.1 * np.linalg.norm(point.x)


def test_a_grid_with_a_moving_free_boundary_takes_fewer_calls_than_lbfgsb():
    problem = torsion(100)
    ours, theirs = (solve(problem, m, maxcor=10, gtol=1e-7, ftol=0) for m in (astral, "L-BFGS-B"))
    assert ours.fun == pytest.approx(theirs.fun, rel=1e-8)
    assert ours.nfev < 0.8 * theirs.nfev


@pytest.mark.parametrize(("method", "most_calls"), [(astral, 80), (lrhb, 200)])
@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_weight_on_some_variables(method, most_calls, seed):
    rng, laplacian = np.random.default_rng(seed), torsion(18).matrix
    weights = 1e5 * (rng.random(18**2) < 0.3)
    problem = unbounded(laplacian + sparse.diags_array(weights), weights * rng.normal(size=18**2))
    best = np.linalg.solve(problem.matrix.toarray(), problem.load)
    result = minimize(
        lambda x: ((x - best) @ problem.grad(x) / 2, problem.grad(x)),
        problem.x0,
        jac=True,
        method=method,
    )
    assert_allclose(result.x, best, atol=1e-2)
    assert result.nfev < most_calls


@pytest.mark.parametrize("n", [500, 2**15 - 1, 2**15])
def test_clusters_of_curvature_in_either_precision(n):
    rng = np.random.default_rng(n)
    curvatures, centre = rng.choice([1, 1e3, 1e7], n), rng.normal(size=n)
    result = minimize(
        lambda x: (curvatures @ (x - centre) ** 2 / 2, curvatures * (x - centre)),
        np.zeros(n),
        jac=True,
        method=astral,
    )
    assert_allclose(result.x, centre, atol=1e-3)
    assert result.nfev < 50


@pytest.mark.parametrize("bound", [1e-5, 1e-8, 1e-30])
def test_a_bound_beside_a_pole_does_not_spoil_the_model(bound):
    """The second step of this convex problem lands on the bound."""
    weights = np.linspace(0.5, 4, 12)
    result = minimize(
        lambda x: (x @ (weights * x) / 2 - 0.05 * np.log(x).sum(), weights * x - 0.05 / x),
        np.ones(12),
        jac=True,
        bounds=Bounds(bound, np.inf),
        method=astral,
    )
    assert_allclose(result.x, np.sqrt(0.05 / weights), rtol=1e-3)
    assert result.nfev < 25


def test_warm_starts_along_a_path_of_problems_cost_under_half():
    problem, calls = ridge(35, 30), {}
    for warm in (False, True):
        result, calls[warm] = None, 0
        for held in np.linspace(0, 1, 10):
            problem.lower[0] = problem.upper[0] = held
            x0 = problem.x0 if result is None else np.r_[held, result.x[1:]]
            result = solve(problem, x0=x0, warm_start=result if warm else None)
            calls[warm] += result.nfev
    assert calls[True] < calls[False] / 2


def test_the_diagonal_of_a_fixed_variable_does_not_drift_over_warm_starts():
    rng, problem = np.random.default_rng(0), ridge(120, 60)
    units = np.logspace(0, 2, 120)
    problem.matrix = problem.matrix * np.outer(units, units)
    problem.lower[0] = problem.upper[0] = 0
    result = solve(problem, maxcor=10, maxiter=60)
    for _ in range(30):
        problem.load = problem.load + 0.1 * rng.normal(size=120)
        result = solve(problem, x0=result.x, warm_start=result, maxcor=10, maxiter=15)
    diagonal = result.state["diagonal"]
    assert np.ptp(diagonal) > 0
    assert diagonal[1:].min() / 1e3 < diagonal[0] < 1e3 * diagonal[1:].max()
