"""Large runs store their pairs as floats, unless that would cost accuracy."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LbfgsInvHessProduct, minimize

from astral_scipy import astral
from astral_scipy._kernels.arithmetic import CompactBFGS, Woodbury

N = 2**15 + 3
CENTRE = np.random.default_rng(0).normal(size=N)


def chain(x):
    offset = x - CENTRE
    steps, g = np.diff(offset), offset.copy()
    g[1:] += 10 * steps
    g[:-1] -= 10 * steps
    return offset @ g / 2, g


def solve(fun=chain, x0=None, bounds=None, **options):
    x0 = np.zeros(N) if x0 is None else x0
    return minimize(fun, x0, jac=True, bounds=bounds, method=astral, options=options)


def has_floats(result):
    return result.hess_inv._pairs[0].dtype == np.float32


@pytest.mark.parametrize("maxcor", [2, 3, 10])
def test_a_tight_tolerance_is_met(maxcor):
    result = solve(gtol=1e-11, maxcor=maxcor)
    assert result.success
    assert has_floats(result)
    assert_allclose(result.x, CENTRE, atol=1e-10, rtol=0)


@pytest.mark.parametrize("subproblem", ["auto", "interior-point"])
def test_in_a_box(subproblem):
    result = solve(bounds=Bounds(-1, 1), subproblem=subproblem, maxiter=15)
    assert has_floats(result)
    assert (
        result.fun
        <= minimize(chain, np.zeros(N), jac=True, bounds=Bounds(-1, 1), options={"maxiter": 13}).fun
    )


@pytest.mark.parametrize(("x_unit", "f_unit"), [(1e150, 1), (1e-150, 1), (1, 1e150), (1, 1e-150)])
def test_entries_beyond_a_floats_range(x_unit, f_unit):
    def scaled(x):
        f, g = chain(x / x_unit)
        return f * f_unit, g * f_unit / x_unit

    result = solve(scaled, np.full(N, x_unit))
    assert result.success
    assert_allclose(result.x / x_unit, CENTRE, atol=1e-2)


def test_an_ill_conditioned_problem_keeps_doubles():
    stiff = np.random.default_rng(1).normal(size=N) / np.sqrt(N)

    def fun(x):
        f, g = chain(x)
        along = stiff @ (x - CENTRE)
        return f + 1e9 * along**2 / 2, g + 1e9 * along * stiff

    assert not has_floats(solve(fun, maxiter=12))


@pytest.mark.parametrize("memory", [2, 5, 6])
def test_products_match_scipys_through_each_change_of_storage(memory):
    rng, matrix, pairs = np.random.default_rng(0), CompactBFGS(N, memory), []
    v = rng.normal(size=N)
    for kind in [np.float32] * 8 + [float] * 2:
        s = rng.normal(size=N)
        pairs.append([a.astype(kind).astype(float) for a in (s, s * rng.uniform(1, 3, N))])
        matrix.append(*pairs[-1])
        expected = LbfgsInvHessProduct(*np.swapaxes(pairs[-memory:], 0, 1)) @ v
        assert_allclose(Woodbury(matrix).solve(v, np.ones(N, bool)), expected, atol=1e-11)
        if len(pairs) == 8:
            assert matrix.pairs()[0].dtype == np.float32


@pytest.mark.parametrize(
    "read",
    [
        lambda result: result.state["s"],
        lambda result: result.state.get("s"),
        lambda result: result.state.pop("s"),
        lambda result: result.state.copy()["s"],
        lambda result: {**result.state}["s"],
        lambda result: ({} | result.state)["s"],
        lambda result: dict(result.state.items())["s"],
        lambda result: list(result.state.values())[1],
        lambda result: copy.deepcopy(result).state["s"],
        lambda result: pickle.loads(pickle.dumps(result)).hess_inv.sk,
        lambda result: result.hess_inv.sk,
    ],
)
def test_programs_read_doubles(read):
    result = solve(maxiter=7)
    stored, s = result.hess_inv._pairs[0], read(result)
    assert (stored.dtype, s.dtype) == (np.float32, np.float64)
    assert_array_equal(s, stored)


def test_a_saved_state_resumes_as_the_result_does(tmp_path):
    first = solve(maxiter=12)
    direct = solve(x0=first.x, warm_start=first, maxiter=5)
    np.savez(tmp_path / "state.npz", **first.state)
    with np.load(tmp_path / "state.npz") as saved:
        assert_array_equal(solve(x0=first.x, warm_start=saved, maxiter=5).x, direct.x)
    assert has_floats(direct)
    assert type(pickle.loads(pickle.dumps(first.state))) is dict
    assert_allclose(first.hess_inv @ first.hess_inv.yk[-1], first.hess_inv.sk[-1], atol=1e-9)
