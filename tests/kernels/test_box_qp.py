import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernels.dense import ONE, loaded, random_box, random_case, random_pairs, scales, seeds

sizes = st.sampled_from([1, 2, 5, 17, 60])
cases = st.tuples(seeds, sizes, st.integers(0, 8), scales, st.booleans(), st.booleans())


@given(arguments=cases)
def test_direct_step_is_the_clipped_quasi_newton_step(build, arguments):
    case = random_case(build, *arguments)
    qp, free, z = case.posed(build), case.point.free, np.zeros(case.low.size)
    build.active_set_passes(qp, 1, 0.0)
    z[free] = -np.linalg.solve(case.dense[np.ix_(free, free)], case.point.g[free])
    assert_allclose(qp.step, np.clip(z, case.low, case.high), atol=1e-8)
    assert case.value(qp.step) <= qp.value + 1e-9 * arguments[3]


@given(arguments=cases | st.tuples(seeds, st.just(300), st.just(5), scales))
def test_passes_agree_with_bvls(build, arguments):
    case = random_case(build, *arguments)
    qp, (z, sides) = case.posed(build), case.solution()
    assert build.active_set_passes(qp, 30, 1e-24)
    assert_allclose(qp.step, z, atol=1e-8)
    assert_array_equal(case.sides(qp.step), sides)
    assert qp.value == pytest.approx(case.value(z), rel=1e-8)


@given(arguments=cases)
def test_interior_point_agrees_with_bvls(build, arguments):
    case = random_case(build, *arguments)
    qp, (z, sides) = case.posed(build), case.solution()
    build.active_set_passes(qp, 1, 0.0)
    kernel = build.InteriorPoint(qp)
    kernel.solve()
    kernel.snap()
    assert_allclose(qp.step, z, atol=1e-5)
    assert_array_equal(case.sides(qp.step), sides)
    assert build.active_set_passes(qp, 1, 1e-24, True)
    assert_allclose(qp.step, z, atol=1e-8)


def large_qp(build, seed, n):
    rng = np.random.default_rng(seed)
    lower, upper, x = random_box(rng, n)
    box = build.Box(n, lower, upper, ONE)
    qp = build.BoxQP(loaded(build, 10, *random_pairs(rng, n, 10)))
    qp.pose(box, build.Point(box, x, 0.0, rng.normal(size=n)), 1.0)
    return qp


@pytest.mark.parametrize("n", [100, 100_000])
def test_interior_point_needs_few_iterations_at_any_size(build, n):
    iterations = []
    for seed in range(3):
        qp = large_qp(build, seed, n)
        build.active_set_passes(qp, 1, 0.0)
        kernel = build.InteriorPoint(qp)
        iterations.append(kernel.solve())
        kernel.snap()
        found = qp.step.copy()
        assert build.active_set_passes(qp, 30, 1e-24)
        assert_allclose(found, qp.step, atol=1e-3)
    assert np.median(iterations) <= 15


@given(arguments=cases)
def test_gradient_step_and_model_along_it(build, arguments):
    case = random_case(build, *arguments)
    qp, g = case.posed(build), case.point.g
    z = qp.gradient_step()
    assert_allclose(z, np.clip(-g / case.matrix.diagonal.entries(), case.low, case.high))
    assert_allclose(qp.along(z), [g @ z, z @ case.dense @ z], rtol=1e-8)


@pytest.mark.parametrize("stale", [False, True])
def test_a_subproblem_in_several_parts_meets_its_optimality_conditions(build, stale):
    n, rng = 50_001, np.random.default_rng(0)
    lower, upper, x = random_box(rng, n)
    box = build.Box(n, lower, upper, ONE)
    box.team = build.Team(2, n)
    point = build.Point(box, x, 0.0, rng.normal(size=n))
    diagonal, steps, changes = random_pairs(rng, n, 6)
    model = loaded(build, 6, diagonal, steps * (point.free | stale), changes)
    qp = build.BoxQP(model)
    qp.pose(box, point, 1.0)
    assert build.active_set_passes(qp, 30, 1e-24)
    gradient = point.g + build.Woodbury(model).product(qp.step)
    low, high = np.maximum(lower - x, -1) * point.free, np.minimum(upper - x, 1) * point.free
    assert_allclose(np.clip(qp.step - gradient, low, high), qp.step, atol=1e-8)
