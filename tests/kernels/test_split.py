import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from tests.kernels.dense import ONE, seeds


@given(seed=seeds)
def test_split_of_a_quadratic(build, seed):
    rng, n = np.random.default_rng(seed), 7
    root, steps = rng.normal(size=(2 * n, n)), rng.normal(size=(int(rng.integers(1, n)), n))
    hessian, g = root.T @ root, rng.normal(size=n)
    box, pairs = build.Box(n, -np.inf * ONE, np.inf * ONE, ONE), build.CompactBFGS(n, 10)
    for s in [*steps, steps.sum(axis=0)]:  # the last makes one of them needless
        pairs.append(s, hessian @ s)
    split = build.Split(box, build.Point(box, np.zeros(n), 0.0, g), np.ones(n), 0.0)
    split.explain(pairs, 1e-9, 0.0)
    learnt = -steps.T @ np.linalg.solve(steps @ hessian @ steps.T, steps @ g)
    assert split.unknown == n - len(steps)
    assert split.explained_gain == pytest.approx(-g @ learnt / 2)
    assert split.residual_norm == pytest.approx(np.abs(g + hessian @ learnt).sum())
    assert_allclose(split.explained_step(), learnt, atol=1e-8)
    guessed = split.residual_step()
    assert_allclose(steps @ hessian @ guessed, 0, atol=1e-7)
    assert g @ guessed < 0 and np.abs(guessed).max() == pytest.approx(1)


@pytest.mark.parametrize(("value", "bit"), [(1, 1), (-12, 4), (0.375, 0.125), (1 + 2**-52, 2**-52)])
def test_lowest_bit(build, value, bit):
    assert build.lowest_bit(value) == bit
