import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import BFGS, Bounds, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from astral_scipy import astral, truncated_newton
from astral_scipy._astral.coarse import CoarseCorrection, neighbourhoods
from astral_scipy._astral.newton import PAUSE, Newton
from astral_scipy._astral.sparse_newton import SparseNewton
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._derivatives.sparse_hessian import read_pattern
from astral_scipy._interface.bounds import read_box
from tests.problems import Quadratic, Watched, least_squares, torsion

both = pytest.mark.parametrize("solver", [astral, truncated_newton])
FORMS = {
    "dense": lambda a: {"hess": Watched(lambda x: sparse.csr_array(a).toarray())},
    "sparse": lambda a: {"hess": Watched(lambda x: sparse.coo_matrix(a))},
    "operator": lambda a: {"hess": Watched(lambda x: aslinearoperator(a))},
    "product": lambda a: {"hessp": Watched(lambda x, v: a @ v)},
}


@both
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("problem", [least_squares(0), torsion(14)])
def test_forms_of_hessian(solver, form, problem):
    given, (best, sides) = FORMS[form](problem.matrix), problem.solution()
    fun = Watched(problem.fun)
    result = minimize(
        fun, problem.x0, jac=problem.grad, bounds=problem.bounds, method=solver, **given
    )
    assert result.success
    assert_allclose(result.x, best, atol=1e-6)
    assert_array_equal(result.active_mask, sides)
    assert result.nfev <= 20
    assert result.nhev == len(next(iter(given.values())).points) > 0
    assert solver is truncated_newton or fun.stayed_in(problem.lower, problem.upper)


@pytest.mark.parametrize("n", [10, 300])
def test_convergence_is_quadratic(n):
    rng = np.random.default_rng(0)
    coupling, load = np.eye(n) + rng.normal(size=(n, n)) / (3 * n**0.5), rng.uniform(0.5, 3, n)
    coupling, errors = coupling @ coupling.T, []
    result = minimize(
        lambda x: np.exp(x).sum() + x @ coupling @ x / 2 - load @ x,
        np.full(n, 3.0),
        jac=lambda x: np.exp(x) + coupling @ x - load,
        hessp=lambda x, v: np.exp(x) * v + coupling @ v,
        bounds=Bounds(0, 9),
        method=astral,
        callback=lambda intermediate_result: errors.append(intermediate_result.optimality),
        options={"gtol": 1e-13},
    )
    assert result.active_mask.any()
    close = [(a, b) for a, b in itertools.pairwise(errors) if a < 0.1 and b > 1e-13]
    assert len(close) >= 2
    assert all(b <= 10 * a**2 for a, b in close)


def test_a_stiff_banded_hessian_is_factored_and_never_made_dense():
    n = 200_000  # a dense matrix of this order would not fit in memory
    order = np.random.default_rng(0).permutation(n)
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    t = (order + 1) / (n + 1)
    problem = Quadratic(line[order][:, order], np.full(n, 2 / (n + 1) ** 2), -np.inf, np.inf)
    result = minimize(
        problem.fun,
        np.zeros(n),
        jac=problem.grad,
        hess=lambda x: problem.matrix,
        method=astral,
        options={"maxiter": 5},
    )
    assert_allclose(result.x, t * (1 - t), atol=1e-6)


@both
@pytest.mark.parametrize("x0", [[1.0, 0.0], [0.0, 0.0]])
def test_a_saddle_is_not_success(solver, x0):
    result = minimize(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        x0,
        jac=lambda x: np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
        method=solver,
    )
    assert result.success
    assert_allclose(np.abs(result.x), [0, 1], atol=1e-6)


@both
@pytest.mark.parametrize("factor", [np.nan, np.inf, 0.0, -1.0, 1e12, 1e-12])
@pytest.mark.parametrize("product", [False, True])
def test_a_bad_hessian_does_not_end_the_run(solver, factor, product):
    given = (
        {"hessp": lambda x, v: v * float(factor) if factor != np.inf else np.full(2, factor)}
        if product
        else {"hess": lambda x: np.diag([factor, factor])}
    )
    result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=solver, **given)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


@both
def test_a_singular_hessian(solver):
    row = np.arange(1.0, 6)
    result = minimize(
        lambda x: (row @ x - 1) ** 2,
        np.ones(5),
        jac=lambda x: 2 * (row @ x - 1) * row,
        hess=lambda x: 2 * np.outer(row, row),
        method=solver,
    )
    assert result.success
    assert row @ result.x == pytest.approx(1)


@both
@pytest.mark.parametrize("hess", ["2-point", BFGS()])
def test_unused_forms_are_ignored_with_a_warning(solver, hess):
    with pytest.warns(RuntimeWarning, match="`hess` is ignored"):
        result = minimize(
            rosen, [-1.2, 1], jac=rosen_der, hess=hess, hessp=rosen_hess_prod, method=solver
        )
    assert_allclose(result.x, 1, atol=1e-6)


@both
@pytest.mark.parametrize(
    "given", [{"hess": lambda x: np.eye(3)}, {"hessp": lambda x, v: v[:1]}, {"hess": 3}]
)
def test_bad_hessians_are_named(solver, given):
    with pytest.raises(ValueError, match=f"`{next(iter(given))}`"):
        minimize(rosen, [-1.2, 1], jac=rosen_der, method=solver, **given)


@both
def test_hessian_with_a_differenced_gradient(solver):
    result = minimize(rosen, [-1.2, 1], hess=rosen_hess, bounds=Bounds(-2, [0.5, 2]), method=solver)
    assert result.success
    assert_allclose(result.x, [0.5, 0.25], atol=1e-5)


def grid(side):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(line, line))


def test_the_coarse_correction_is_the_dense_formula():
    matrix, v = grid(30), np.random.default_rng(0).normal(size=900)
    groups = neighbourhoods(matrix)
    spread = 1.0 * (groups[:, None] == np.unique(groups))
    expected = spread @ np.linalg.solve(spread.T @ (matrix @ spread), spread.T @ v)
    assert_allclose(CoarseCorrection.of(matrix, groups)(v), expected)
    assert CoarseCorrection.of(-matrix, groups) is None


@pytest.mark.parametrize("shift", [0, -0.05], ids=["convex", "indefinite"])
def test_a_large_grid_in_a_box(shift):
    matrix = grid(70) + shift * sparse.eye_array(4900)
    result = minimize(
        lambda x: (x @ (matrix @ x) / 2 - 1e-3 * x.sum(), matrix @ x - 1e-3),
        np.zeros(4900),
        jac=True,
        hess=lambda x: matrix,
        bounds=Bounds(-1, 0.2),
        method=astral,
        options={"gtol": 1e-7},
    )
    assert result.success
    assert_allclose(result.x, np.clip(result.x - (matrix @ result.x - 1e-3), -1, 0.2), atol=1e-7)
    assert result.nfev < 30


@pytest.mark.parametrize("form", ["hess", "hess_sparsity"])
def test_is_newton_is_false_without_a_usable_hessian(form):
    box = read_box(None, None, 3)
    point = box.point(np.ones(3), 1.5, np.ones(3))
    if form == "hess":
        model = Newton(Hessian(lambda x: np.full((3, 3), np.nan), None, ()), 3, 5, False, True)
    else:
        model = SparseNewton(read_pattern(np.eye(3), 3), 3, 5, False)
    model.reset(box, 1.0)
    model.step(box, point, 1.0, 1.0)
    assert not model.is_newton


def test_is_newton_follows_a_pause():
    box, hessian = read_box(None, None, 3), Hessian(None, lambda x, v: v, ())
    point, model = box.point(np.ones(3), 1.5, np.ones(3)), Newton(hessian, 3, 5, False, True)
    flags = []
    for step in range(PAUSE + 2):
        if step < 2:  # The second reset comes after a step, and so starts a pause.
            model.reset(box, 1.0)
        products = hessian.count
        model.step(box, point, 9.0, 1.0)
        assert model.is_newton == (hessian.count > products)
        flags.append(model.is_newton)
    assert (flags[0], flags[1], flags[-1]) == (True, False, True)
