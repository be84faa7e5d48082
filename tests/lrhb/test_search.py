import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

from astral_scipy import lrhb
from astral_scipy._kernels.arithmetic import Box, Path, Point, Secant
from astral_scipy._lrhb.search import Sample, quasi_wolfe_search
from tests.kernels.dense import ONE, random_box, seeds
from tests.problems import Watched, least_squares, torsion


def search(fun, grad, lower, upper, x, p, alpha):
    box = Box(x.size, lower, upper, ONE)
    start = Point(box, x, fun(x), grad(x))
    path = Path(box, start, p)

    def evaluate(alpha):
        yield from ()
        x = path.at(alpha)[0]
        trial = Point(box, x, fun(x), grad(x))
        return Sample(alpha, trial.f - start.f, *path.slopes(trial, alpha), Secant(start, trial))

    with pytest.raises(StopIteration) as finished:
        next(quasi_wolfe_search(path, evaluate, alpha))
    return finished.value.value


@given(seed=seeds, alpha=st.sampled_from([1e-4, 1.0, 1e3]))
def test_steps_are_quasi_wolfe(seed, alpha):
    lower, upper, x = random_box(np.random.default_rng(seed), 8)
    p = -rosen_der(x) / 100
    found = search(rosen, rosen_der, lower, upper, x, p, alpha)

    def along(t):
        return rosen(np.clip(x + t * p, lower, upper))

    h = 1e-7 * found.alpha
    first = (along(h) - along(0)) / h
    left = (along(found.alpha) - along(found.alpha - h)) / h
    right = (along(found.alpha + h) - along(found.alpha)) / h
    assert along(found.alpha) <= along(0) + 1e-4 * found.alpha * first
    assert min(abs(left), abs(right)) <= 0.901 * -first or left <= 0 <= right


def test_the_step_is_a_kink_where_the_path_turns_uphill():
    g = np.array([-2.0, 1.0])
    upper = np.array([0.3, np.inf])
    found = search(g.dot, lambda x: g, -np.inf * ONE, upper, np.zeros(2), np.ones(2), 1.0)
    assert (found.alpha, found.left, found.right) == (0.3, -1, 1)


@pytest.mark.parametrize("maxcor", [1, 2, 10])
@pytest.mark.parametrize("problem", [least_squares(0), least_squares(1, 60), torsion(14)])
def test_quadratics(maxcor, problem):
    fun, (best, sides) = Watched(problem.fun), problem.solution()
    result = minimize(
        fun,
        problem.x0,
        jac=problem.grad,
        bounds=problem.bounds,
        method=lrhb,
        options={"maxcor": maxcor},
    )
    assert result.success
    assert fun.stayed_in(problem.lower, problem.upper)
    assert_allclose(result.x, best, atol=1e-4)
    assert_array_equal(result.active_mask, sides)


def test_hessians_are_ignored_with_a_warning():
    with pytest.warns(RuntimeWarning, match="`hess` is ignored"):
        assert minimize(rosen, [0, 0], jac=rosen_der, hess=rosen_hess, method=lrhb).success


def test_a_narrow_valley_never_ends_in_a_false_success():
    false = 0
    for degree, seed in np.ndindex(4, 30):
        rng = np.random.default_rng(seed)
        design, data = np.vander(rng.uniform(0, 3, 30), 5 + degree), 10 * rng.normal(size=30)

        def misfit(w, design=design, data=data):
            return np.sum((design @ w - data) ** 2), 2 * design.T @ (design @ w - data)

        result = minimize(misfit, np.ones(5 + degree), jac=True, method=lrhb)
        least = misfit(np.linalg.lstsq(design, data, rcond=None)[0])[0]
        false += result.success and result.fun > least * (1 + 1e-4)
    assert false == 0
