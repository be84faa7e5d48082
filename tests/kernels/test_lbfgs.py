import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernels.dense import ONE, bfgs, loaded, random_pairs, scales, seeds, sizes

counts = st.integers(0, 12)


@given(seed=seeds, n=sizes, count=counts, scale=scales, dependent=st.booleans())
def test_product_and_solve(build, seed, n, count, scale, dependent):
    rng = np.random.default_rng(seed)
    diagonal, steps, changes = random_pairs(rng, n, count, scale, dependent)
    system = build.Woodbury(loaded(build, 7, diagonal, steps, changes))
    dense, v = bfgs(diagonal, steps[-7:], changes[-7:]), rng.normal(size=n)
    assert_allclose(system.product(v), dense @ v, atol=1e-9 * scale)
    for share in (0, 0.1, 0.9, 1):
        free, expected = rng.random(n) < share, np.zeros(n)
        expected[free] = np.linalg.solve(dense[np.ix_(free, free)], v[free])
        assert_allclose(system.solve(v, free), expected, atol=1e-9 / scale)


@pytest.mark.parametrize("count", range(1, 20))
def test_solve_with_every_width_of_tile(build, count):
    """Over several blocks, with enough scattered pins to fill the panel more than once."""
    rng, n = np.random.default_rng(count), 600
    pairs = random_pairs(rng, n, count)
    free, v = rng.random(n) < 0.6, rng.normal(size=n)
    z = build.Woodbury(loaded(build, count, *pairs)).solve(v, free)
    assert_allclose((bfgs(*pairs) @ z)[free], v[free], atol=1e-9)


@given(seed=seeds, n=sizes, count=counts)
def test_pairs_come_oldest_first(build, seed, n, count):
    diagonal, steps, changes = random_pairs(np.random.default_rng(seed), n, count)
    assert_array_equal(
        loaded(build, 6, diagonal, steps, changes).pairs(), [steps[-6:], changes[-6:]]
    )


def learn(build, matrix, s, y):
    box = build.Box(s.size, -np.inf * ONE, np.inf * ONE, ONE)
    start = build.Point(box, np.zeros_like(s), 0.0, np.zeros_like(s))
    return matrix.update(matrix.secant(start, build.Point(box, s, 0.0, y)))


@given(seed=seeds, n=sizes, scale=scales)
def test_plain_update_is_the_papers(build, seed, n, scale):
    rng = np.random.default_rng(seed)
    _, steps, changes = random_pairs(rng, n, 7, scale)
    matrix, v = build.CompactBFGS(n, 5, False), rng.normal(size=n)
    system = build.Woodbury(matrix)
    for k, (s, y) in enumerate(zip(steps, changes, strict=True), 1):
        assert learn(build, matrix, s, y)
        dense = bfgs(np.full(n, y @ y / (s @ y)), steps[:k][-5:], changes[:k][-5:])
        assert_allclose(system.product(v), dense @ v, atol=1e-9 * scale)


extreme_scales = st.sampled_from([1e-200, 1e-8, 1.0, 1e8, 1e200])


@given(seed=seeds, n=st.integers(1, 29), scale=extreme_scales)
def test_a_small_diagonal_is_that_of_the_bfgs_update(build, seed, n, scale):
    d, (s,), (y,) = random_pairs(np.random.default_rng(seed), n, 1)
    matrix = build.CompactBFGS(n, 5)
    matrix.diagonal.use_learnt()
    matrix.diagonal.load(scale * d)
    learn(build, matrix, s, scale * y)

    d = np.diag(bfgs(d * (y @ (y / d)) / (s @ y), [s], [y]))
    assert_allclose(matrix.diagonal.entries() / scale, 0.85 * d * (y @ (y / d)) / (s @ y))


@given(seed=seeds, n=st.sampled_from([30, 257, 601]), scale=extreme_scales)
def test_a_larger_diagonal_is_an_average_over_the_pairs(build, seed, n, scale):
    d, steps, changes = random_pairs(np.random.default_rng(seed), n, 4)
    matrix = build.CompactBFGS(n, 5)
    matrix.diagonal.load(scale * d)

    def fitted(d, s, y):
        return d * np.sqrt(y @ (y / d) / (s @ (d * s)))

    d = fitted(d, steps[0], changes[0])
    above, below = d / (0.3 * n), 1 / d / (0.3 * n)
    for s, y in zip(steps, changes, strict=True):
        learn(build, matrix, s, scale * y)
        s, y = (rows[-1] for rows in matrix.pairs())
        y = y / scale
        above, below = 0.7 * above + y * y / (s @ y), 0.7 * below + s * s / (s @ y)
    expected = fitted(np.sqrt(above / below), s, y)
    assert_allclose(matrix.diagonal.entries() / scale, expected, rtol=0.01)  # Weights have 8 bits.


def test_pairs_of_a_quadratic_become_conjugate(build):
    rng = np.random.default_rng(0)
    hessian, matrix = np.diag(rng.uniform(1, 9, 30)), build.CompactBFGS(30, 5)
    for s in rng.normal(size=(4, 30)):
        learn(build, matrix, s, hessian @ s)
    steps, changes = matrix.pairs()
    assert_allclose(changes, steps @ hessian, atol=1e-12)
    assert_allclose(np.diag(steps @ changes.T, 1), 0, atol=1e-11)


def test_soften_scales_the_whole_matrix(build):
    rng = np.random.default_rng(0)
    matrix, v = loaded(build, 4, *random_pairs(rng, 20, 6)), rng.normal(size=20)
    system = build.Woodbury(matrix)
    before = system.product(v)
    matrix.soften(0.25)
    assert_allclose(system.product(v), before / 4)


@pytest.mark.parametrize("sign", [0.0, -1.0])
def test_a_pair_without_curvature_is_refused(build, sign):
    matrix = build.CompactBFGS(3, 5)
    assert not learn(build, matrix, np.ones(3), np.full(3, sign))
    assert_array_equal(build.Woodbury(matrix).product(np.arange(3.0)), np.arange(3.0))


def test_the_scalar_diagonal_is_the_ratio_of_the_norms(build):
    rng, matrix = np.random.default_rng(0), build.CompactBFGS(20, 5)
    s = rng.normal(size=20)
    y = s * rng.uniform(1, 2, 20)
    learn(build, matrix, s, y)
    assert not matrix.diagonal.is_learnt
    assert_allclose(matrix.diagonal.entries(), np.linalg.norm(y) / np.linalg.norm(s))
