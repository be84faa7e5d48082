import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LbfgsInvHessProduct, minimize, rosen, rosen_der

from astral_scipy import astral, lrhb
from astral_scipy._kernels.arithmetic import CompactBFGS
from tests.kernels.dense import bfgs
from tests.problems import Watched, least_squares, torsion

SETTINGS = [{}, {"subproblem": "interior-point"}, {"variant": "published"}, {"maxcor": 1}]


@pytest.mark.parametrize("options", SETTINGS, ids=str)
@pytest.mark.parametrize("problem", [least_squares(0), least_squares(1, 60), torsion(14)])
def test_quadratics(options, problem):
    fun, (best, sides) = Watched(problem.fun), problem.solution()
    result = minimize(
        fun, problem.x0, jac=problem.grad, bounds=problem.bounds, method=astral, options=options
    )
    assert result.success
    assert fun.stayed_in(problem.lower, problem.upper)
    assert_allclose(result.x, best, atol=1e-4)
    assert_array_equal(result.active_mask, sides)
    assert_array_equal(result.x[sides < 0], problem.lower[sides < 0])
    assert_array_equal(result.x[sides > 0], problem.upper[sides > 0])


@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_bounded_rosenbrock(options):
    fun = Watched(rosen)
    result = minimize(
        fun, [-1.2, 1], jac=rosen_der, bounds=Bounds(-2, [0.5, 2]), method=astral, options=options
    )
    assert result.success
    assert fun.stayed_in(-2, [0.5, 2])
    assert result.x[0] == 0.5
    assert result.x[1] == pytest.approx(0.25)


def test_published_model_is_the_papers():
    result = minimize(
        rosen,
        np.zeros(9),
        jac=rosen_der,
        method=astral,
        options={"variant": "published", "maxiter": 20},
    )
    s, y = result.hess_inv.sk[-1], result.hess_inv.yk[-1]
    assert result.hess_inv.n_corrs == 5
    assert_allclose(result.hess_inv.diagonal, y @ y / (s @ y))


@pytest.mark.parametrize("name", ["variant", "subproblem"])
def test_unknown_choice(name):
    with pytest.raises(ValueError, match=name):
        minimize(rosen, [0, 0], method=astral, options={name: "other"})


def test_auto_turns_to_the_kernel_when_the_passes_do_not_settle():
    from astral_scipy._kernels import arithmetic

    reached = 0
    for seed in range(40):
        # Strong coupling, of mixed signs, is what makes active-set passes cycle.
        rng = np.random.default_rng(seed)
        rotation = np.linalg.qr(rng.normal(size=(8, 8)))[0]
        model, curvatures = arithmetic.QuasiNewton(8, 8, False), np.logspace(-4, 1, 8)
        for direction, curvature in zip(rotation, curvatures, strict=True):
            model.matrix.append(direction.copy(), curvature * direction)
        hessian, g = rotation.T * curvatures @ rotation, rng.normal(size=8)
        box = arithmetic.Box(8, -np.ones(1), np.ones(1), np.ones(1))
        z, _, predicted = model.step(box, arithmetic.Point(box, np.zeros(8), 0.0, g), np.inf, 1.0)
        assert predicted < 0
        if model.kernel is not None:
            reached += 1
            gradient = g + hessian @ z
            assert_allclose(np.clip(z - gradient, -1, 1), z, atol=1e-8)
            assert predicted == pytest.approx(g @ z + z @ hessian @ z / 2)
    assert reached >= 3


def test_hess_inv_is_the_real_model():
    units = np.logspace(0, 3, 12)
    result = minimize(
        lambda x: rosen(units * x),
        np.zeros(12),
        jac=lambda x: units * rosen_der(units * x),
        method=astral,
        options={"maxcor": 4, "maxiter": 22},
    )
    operator = result.hess_inv
    assert isinstance(operator, LbfgsInvHessProduct)
    assert operator.n_corrs == 4
    assert np.ptp(operator.diagonal) > 0
    assert_allclose(operator.rho, 1 / np.sum(operator.sk * operator.yk, axis=1))
    dense = bfgs(operator.diagonal, operator.sk, operator.yk)
    assert_allclose(operator.todense() @ dense, np.eye(12), atol=1e-7)


def test_a_sharp_curved_valley_takes_fewer_evaluations_than_lbfgsb():
    def valley(x):
        off = x @ x - 1
        return x[0] + 1e5 * off**2, np.array([1.0, 0]) + 4e5 * off * x

    ours, theirs = (
        minimize(valley, [0.6, 0.8], jac=True, method=m, options={"gtol": 1e-5, "ftol": 0})
        for m in (astral, "L-BFGS-B")
    )
    assert_allclose(ours.x, [-1, 0], atol=1e-4)
    assert ours.nfev < 0.75 * theirs.nfev


def test_a_badly_scaled_problem_is_equilibrated():
    curvatures = np.logspace(0, 6, 2000)
    result = minimize(
        lambda x: (curvatures @ (x - 1) ** 2, 2 * curvatures * (x - 1)),
        np.zeros(2000),
        jac=True,
        method=astral,
    )
    assert_allclose(result.x, 1, atol=1e-4)
    assert result.nfev < 300  # L-BFGS-B takes thousands


def peak_vectors(method, **options):
    """The most vectors of length n that the solver holds, in a box and through to the end."""
    n = 40_000
    rng = np.random.default_rng(0)
    curvature, centre, g = rng.uniform(1, 50, n), rng.normal(size=n), np.empty(n)
    bounds, x0 = Bounds(-rng.random(n), rng.random(n)), np.zeros(n)

    def fun(x):  # allocates nothing
        x -= centre
        np.multiply(curvature, x, out=g)
        f = x @ g / 2 + 20 * (x @ x - x[1:] @ x[:-1])
        x *= 20
        for part, shifted, weight in (
            (g, x, 1),
            (g, x, 1),
            (g[1:], x[:-1], -1),
            (g[:-1], x[1:], -1),
        ):
            (np.add if weight > 0 else np.subtract)(part, shifted, out=part)
        return f, g

    tracemalloc.start()
    try:
        result = minimize(fun, x0, jac=True, bounds=bounds, method=method, options=options)
        assert result.success
        del result
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert left < 8 * n / 4
    return peak / (8 * n)


def test_vectors_held():
    held = peak_vectors(astral, maxcor=10)
    assert 10 < held <= 22
    assert peak_vectors(astral, maxcor=10, subproblem="interior-point") <= held + 12
    assert peak_vectors(lrhb, maxcor=10) <= 25


def test_running_out_of_memory_is_a_memory_error():
    with pytest.raises(MemoryError):
        CompactBFGS(2**45, 1000)
