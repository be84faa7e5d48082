"""`hess_inv0`, `hess_sparsity` and `threads`."""

import multiprocessing
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, minimize, rosen, rosen_der
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from astral_scipy import astral
from tests.problems import Quadratic, Watched, torsion

GRID = torsion(40)
N = GRID.load.size


def solve(problem=GRID, fun=None, **options):
    return minimize(
        fun or problem.fun,
        problem.x0,
        jac=problem.grad,
        bounds=problem.bounds,
        method=astral,
        options=options,
    )


def test_a_diagonal_that_has_only_fitted_smooth_steps_is_given_up():
    """The Laplacian's own is uniform."""
    result = solve(torsion(160), gtol=1e-7)
    assert result.success and np.ptp(result.state["diagonal"]) == 0


def rough_inverse(problem, factor=1.0):
    solver = splu(sparse.csc_array(problem.matrix + 0.02 * sparse.eye_array(problem.load.size)))
    product = Watched(lambda v: factor * solver.solve(v))
    return LinearOperator(problem.matrix.shape, product, dtype=float), product


@pytest.mark.parametrize("factor", [1e-30, 1, 1e30])
def test_a_rough_inverse_of_any_scale_saves_evaluations(factor):
    (guess, product), fun, plain = rough_inverse(GRID, factor), Watched(GRID.fun), solve()
    result = solve(fun=fun, hess_inv0=guess)
    assert result.success
    assert fun.stayed_in(GRID.lower, GRID.upper)
    assert result.fun == pytest.approx(plain.fun, rel=1e-7)
    assert result.nfev < plain.nfev / 2
    assert len(product.points) <= 15 * result.nit
    saved = pickle.loads(pickle.dumps(result))  # although the operator does not pickle
    assert solve(hess_inv0=guess, warm_start=saved).success


def test_a_guess_is_applied_twice_a_step_while_no_bound_binds():
    guess, product = rough_inverse(GRID)
    result = minimize(GRID.fun, GRID.x0, jac=GRID.grad, method=astral, options={"hess_inv0": guess})
    assert result.success
    assert len(product.points) <= 2 * result.nit + 2


def test_an_exact_inverse_stays_nearly_exact_on_the_free_set():
    """The inverse's own block on that set has a condition number of thousands there."""
    n, rng = 600, np.random.default_rng(0)
    bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    matrix = sparse.csc_array(500 * bend.T @ bend + sparse.eye_array(n))
    held = rng.random(n) < 0.04
    problem = Quadratic(matrix, rng.normal(size=n), *np.where(held, 0, [[-np.inf], [np.inf]]))
    inverse = np.linalg.inv(matrix.toarray())
    result = solve(problem, hess_inv0=inverse, gtol=1e-7)
    expected = np.linalg.solve(matrix.toarray()[np.ix_(~held, ~held)], problem.load[~held])
    assert_allclose(result.x[~held], expected, atol=1e-6)
    assert result.nfev < 30


@pytest.mark.parametrize(
    "form", [np.asarray, np.diag, sparse.diags_array, lambda d: aslinearoperator(np.diag(d))]
)
def test_every_form_of_guess(form):
    curvatures = np.logspace(0, 6, 50)
    result = minimize(
        lambda x: (curvatures @ (x - 1) ** 2, 2 * curvatures * (x - 1)),
        np.zeros(50),
        jac=True,
        method=astral,
        options={"hess_inv0": form(7 / curvatures)},
    )
    assert_allclose(result.x, 1, atol=1e-6)
    assert result.nfev <= 6


@pytest.mark.parametrize(
    "guess",
    [
        GRID.matrix,
        GRID.matrix @ GRID.matrix,
        10 ** np.random.default_rng(0).uniform(-4, 4, N),
        sparse.diags_array(10 ** np.random.default_rng(0).uniform(-4, 4, N)),
    ],
    ids=["the Hessian itself", "its square", "a random vector", "a random matrix"],
)
def test_a_bad_guess_costs_a_bounded_amount(guess):
    result, plain = solve(hess_inv0=guess), solve()
    assert result.success
    assert result.fun == pytest.approx(plain.fun, rel=1e-6)
    assert result.nfev < 3 * plain.nfev


@pytest.mark.parametrize(
    "guess", [np.ones(3), np.eye(3), -np.ones(N), np.full(N, np.nan), -GRID.matrix, "a"]
)
def test_an_unusable_guess_is_refused(guess):
    with pytest.raises(ValueError, match="`hess_inv0`"):
        solve(hess_inv0=guess)


@pytest.mark.parametrize("factor", [-1, np.nan])
def test_an_operator_that_shows_itself_unusable_is_named(factor):
    result = solve(hess_inv0=rough_inverse(GRID, factor)[0])
    assert result.status == 2
    assert "`hess_inv0`" in result.message


def test_a_pattern_gives_newton_steps_and_its_probes_stay_in_the_box():
    fun = Watched(lambda x: (GRID.fun(x), GRID.grad(x)))
    options = {"hess_sparsity": sparse.triu(GRID.matrix)}
    result = minimize(fun, GRID.x0, jac=True, bounds=GRID.bounds, method=astral, options=options)
    assert result.success
    assert result.fun == pytest.approx(solve(gtol=0).fun, rel=1e-9)
    assert result.nfev == len(fun.points) <= 20
    assert fun.stayed_in(GRID.lower, GRID.upper)


def test_a_pattern_with_a_dense_row_and_a_fixed_variable():
    """A chain whose links all hang on one more variable, with an energy that is not quadratic."""
    n = 400
    chain = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 2, n - 1))
    links = sparse.csr_array(sparse.hstack([chain, np.full((n - 2, 1), 0.01)]))
    loads, lower = np.sin(np.linspace(0, 9, n)) / 100, np.r_[0, np.full(n - 1, -np.inf)]

    def energy(x):
        return np.cosh(links @ x).sum() + x[-1] ** 2 - loads @ x, links.T @ np.sinh(
            links @ x
        ) + 2 * x * (np.arange(n) == n - 1) - loads

    plain, result = (
        minimize(
            energy,
            np.zeros(n),
            jac=True,
            bounds=Bounds(lower, -lower),
            method=astral,
            options=options,
        )
        for options in ({}, {"hess_sparsity": (abs(links.T) @ abs(links)).toarray() != 0})
    )
    assert result.success
    assert result.fun <= plain.fun + 1e-7 * abs(plain.fun)
    assert result.nfev < plain.nfev / 5


@pytest.mark.parametrize(
    "pattern", [sparse.eye_array(N), sparse.eye_array(N, k=1), np.ones((N, N), bool)]
)
def test_a_wrong_or_dense_pattern_still_converges(pattern):
    result, plain = solve(hess_sparsity=pattern), solve()
    assert result.fun == pytest.approx(plain.fun, rel=1e-7)
    assert result.nfev < 1.5 * plain.nfev


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        ({}, {"hess_sparsity": np.eye(2)}, "`hess_sparsity` needs `jac`"),
        ({"jac": rosen_der}, {"hess_sparsity": np.eye(3)}, "`hess_sparsity` must have shape"),
        ({"jac": rosen_der}, {"hess_sparsity": np.eye(2), "hess_inv0": [1, 1]}, "`hess_inv0`"),
        ({"jac": rosen_der, "hess": np.diag}, {"hess_sparsity": np.eye(2)}, "`hess` or"),
        ({"hess": np.diag}, {"hess_inv0": [1, 1]}, "`hess_inv0` and `hess`"),
        ({}, {"threads": 0}, "`threads`"),
        ({}, {"threads": 1.5}, "`threads`"),
        ({}, {"threads": -2}, "`threads`"),
    ],
)
def test_options_that_do_not_go_together(given, options, words):
    with pytest.raises(ValueError, match=words):
        minimize(rosen, [0, 0], method=astral, options=options, **given)


def long_solve(threads, bounded=True, inside=lambda: None):
    n = 70_001
    rng = np.random.default_rng(0)
    curvature, centre = 10 ** rng.uniform(0, 3, n), rng.normal(size=n)

    def chain(x):
        inside()
        g = curvature * (x - centre) - 300 * np.diff(np.diff(x), prepend=0, append=0)
        return np.sum(g * x - curvature * centre * x) / 2, g

    options = {"threads": threads, "maxiter": 15}
    bounds = Bounds(-1, 0.5) if bounded else None
    result = minimize(chain, np.zeros(n), jac=True, bounds=bounds, method=astral, options=options)
    return result.x


@pytest.mark.parametrize("bounded", [False, True])
def test_the_result_does_not_depend_on_the_threads(bounded):
    alone = long_solve(1, bounded)
    for threads in (2, 3, 64, -1):
        assert_array_equal(long_solve(threads, bounded), alone)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_threads_in_nested_solves_and_after_a_fork():
    alone, inner = long_solve(1), []

    def inside():
        if not inner:
            inner.append(long_solve(2))
            with multiprocessing.get_context("fork").Pool(1) as pool:
                inner.append(pool.apply_async(long_solve, [2]).get(60))

    assert_array_equal([long_solve(2, inside=inside), *inner], [alone] * 3)
