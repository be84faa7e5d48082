import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernels.dense import ONE, binding, random_box, scales, seeds, sizes


@given(seed=seeds, n=sizes, scale=scales)
def test_point(build, seed, n, scale):
    rng = np.random.default_rng(seed)
    lower, upper, x = random_box(rng, n)
    g, units = scale * rng.normal(size=n) * (rng.random(n) > 0.1), rng.uniform(0.5, 2, n)
    box = build.Box(n, lower, upper, units)
    point = build.Point(box, x, 1.0, g)
    free = ~binding(x, g, lower, upper)
    assert point.finite
    assert_array_equal(point.free, free)
    assert point.optimality == np.abs(np.clip(g, x - upper, x - lower)).max()
    assert point.steepest(box) == np.abs(g * free * units).max()
    assert point.size == np.abs(x).max()
    assert point.sensitivity == pytest.approx(np.abs(g * x)[free].sum())
    movable = lower < upper
    assert_array_equal(point.active_mask(box)[movable], (1 * (x == upper) - (x == lower))[movable])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("index", [0, 255, 258])
def test_point_notices_what_is_not_finite(build, bad, index):
    box, g = build.Box(259, -ONE, ONE, ONE), np.ones(259)
    assert not build.Point(box, np.zeros(259), bad, g).finite
    g[index] = bad
    assert not build.Point(box, np.zeros(259), 0.0, g).finite


@given(seed=seeds, n=sizes)
def test_move_lands_exactly_on_bounds(build, seed, n):
    rng = np.random.default_rng(seed)
    lower, upper, x = random_box(rng, n)
    box = build.Box(n, lower, upper, 2 * ONE)
    exact = (rng.random(n) < 0.3) & np.isfinite(upper)
    step = np.where(exact, upper - x, rng.normal(size=n))
    moved, length = box.move(build.Point(box, x, 0.0, x), step)
    assert_array_equal(moved, np.where(exact, upper, np.clip(x + step, lower, upper)))
    assert length == np.abs(moved - x).max() / 2


@given(seed=seeds, n=sizes, scale=scales)
def test_secant(build, seed, n, scale):
    x, new_x, g, new_g = np.random.default_rng(seed).normal(size=(4, n)) * [
        [1],
        [1],
        [scale],
        [scale],
    ]
    box = build.Box(n, -np.inf * ONE, np.inf * ONE, ONE)
    start = build.Point(box, x, 0.0, g)
    secant = build.Secant(start, build.Point(box, new_x, 0.0, new_g))
    s, y = new_x - x, new_g - g
    found = (
        secant.slope,
        start.slope_to(new_x),
        secant.new_slope,
        secant.curvature,
        secant.magnitude,
    )
    assert_allclose(
        found, [g @ s, g @ s, new_g @ s, s @ y, abs(s) @ abs(y)], atol=1e-12 * scale * n
    )
    assert secant.relative_length(box, np.ones(n)) == (abs(s) / np.maximum(abs(new_x), 1)).max()


@pytest.mark.parametrize(("cubic", "expected"), [(0.0, 1.0), (0.2, 3.2 / 2.6), (-0.3, 0.2)])
def test_stretch_finds_a_cubics_curvature_at_the_end_of_the_step(build, cubic, expected):
    """For x^2 + c x^3 from 0 to 1, that is 2 + 6c against a mean of 2 + 3c, down to a fifth."""
    box = build.Box(1, -np.inf * ONE, np.inf * ONE, ONE)
    end = build.Point(box, ONE, 1 + cubic, (2 + 3 * cubic) * ONE)
    secant = build.Secant(build.Point(box, 0 * ONE, 0.0, 0 * ONE), end)
    assert (secant.actual_change, secant.trapezoid_change) == pytest.approx(
        (1 + cubic, 1 + 1.5 * cubic)
    )
    assert secant.stretch(secant.actual_change, True) == pytest.approx(expected)


def test_vectors_in_use_are_not_recycled(build):
    box = build.Box(3, -9 * ONE, 9 * ONE, ONE)
    point = build.Point(box, np.zeros(3), 0.0, np.ones(3))
    views = [box.move(point, np.full(3, float(k)))[0][1:] for k in range(9)]
    assert [view[0] for view in views] == list(range(9))


@pytest.mark.parametrize("x", [np.zeros(2), np.zeros(3, "f4"), np.zeros(6)[::2], np.zeros((3, 1))])
def test_kernels_refuse_the_wrong_array(build, x):
    with pytest.raises(ValueError, match=r"vector|contiguous"):
        build.Point(build.Box(3, -ONE, ONE, ONE), x, 0.0, np.zeros(3))
