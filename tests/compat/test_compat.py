import inspect
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import _minimize, minimize, rosen, rosen_der

from astral_scipy import astral, fmin_l_bfgs_b, lrhb, replace_lbfgsb


def test_fmin_has_scipys_signature():
    ours, theirs = (
        inspect.signature(f).parameters for f in (fmin_l_bfgs_b, scipy.optimize.fmin_l_bfgs_b)
    )
    printing = {"disp", "iprint"}  # sentinels in SciPy 1.15 to 1.17, and gone after that
    assert [name for name in ours if name in theirs] == list(theirs)
    assert all(ours[name].default == theirs[name].default for name in theirs.keys() - printing)


@pytest.mark.parametrize(
    "given",
    [
        {"func": lambda x, c: (rosen(x) * c, rosen_der(x) * c)},
        {"func": lambda x, c: rosen(x) * c, "fprime": lambda x, c: rosen_der(x) * c},
        {"func": lambda x, c: rosen(x) * c, "approx_grad": True, "epsilon": 1e-7},
    ],
)
def test_fmin_returns_what_scipy_does(given):
    given = given | {"x0": [[-1.2, 1]], "args": [2], "bounds": [(None, 0.5), (None, None)]}
    (x, f, info), expected = fmin_l_bfgs_b(**given), scipy.optimize.fmin_l_bfgs_b(**given)
    assert_allclose([*x, f], [*expected[0], expected[1]], atol=1e-5)
    assert info.keys() == expected[2].keys()
    assert info["warnflag"] == 0


def test_fmin_options():
    def info(**given):
        return fmin_l_bfgs_b(lambda x: rosen(x) + 1, [-1.2, 1], rosen_der, **given)[2]

    def stop(xk):
        raise StopIteration

    assert "REDUCTION OF F" in info(factr=1e12)["task"]
    assert "PGTOL" in info(pgtol=1e-5)["task"]
    assert (info(maxiter=3)["nit"], info(maxfun=4)["funcalls"]) == (3, 4)
    assert (info(maxiter=3)["warnflag"], info(callback=stop)["warnflag"]) == (1, 2)
    assert_allclose(
        fmin_l_bfgs_b(lambda x: 1e-9 * rosen(x), [-1.2, 1], approx_grad=True)[0], 1, atol=1e-4
    )


def who_solves():
    result = minimize(rosen, [0, 0], bounds=[(-2, 2)] * 2)
    return "astral" if "state" in result else "lrhb" if "active_mask" in result else "scipy"


def test_replacement_nests_and_is_undone_on_any_exit():
    with replace_lbfgsb():
        assert who_solves() == "astral"
        with pytest.raises(KeyboardInterrupt), replace_lbfgsb(method=lrhb):
            assert who_solves() == "lrhb"
            raise KeyboardInterrupt
        assert who_solves() == "astral"
    assert who_solves() == "scipy"


def test_blocks_may_end_in_any_order():
    first, second = replace_lbfgsb(astral), replace_lbfgsb(lrhb)
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert who_solves() == "lrhb"
    second.__exit__(None, None, None)
    assert who_solves() == "scipy"


def test_replacement_keeps_scipys_conventions():
    seen = []

    def stop(xk):
        seen.append(xk)
        raise StopIteration

    with replace_lbfgsb():
        complex_step = minimize(
            rosen, [0.3, 0.1], jac="cs", method="L-BFGS-B", options={"maxiter": 0}
        )
        stopped = minimize(rosen, [0, 0, 1], bounds=[(0, 2), (0, 2), (1, 1)], callback=stop)
        info = scipy.optimize.fmin_l_bfgs_b(rosen, [0, 0], rosen_der, maxfun=3)[2]
    assert_allclose(complex_step.jac, rosen_der(np.array([0.3, 0.1])), rtol=1e-14)
    assert (stopped.status, stopped.nit) == (99, 1)
    assert_allclose(seen, [stopped.x])
    assert "Raise `maxfun`" in info["task"]


def test_a_missing_hook_is_a_clear_error(monkeypatch):
    monkeypatch.delattr(_minimize, "_minimize_lbfgsb")
    with pytest.raises(RuntimeError, match="method=astral"), replace_lbfgsb():
        pass


def test_importing_patches_nothing(tmp_path):
    code = (
        "from scipy.optimize import _minimize as m; before = m._minimize_lbfgsb\n"
        "import astral_scipy; print(m._minimize_lbfgsb is before)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"True"


def test_inside_the_block_a_library_meets_the_installed_scipy(capsys):
    def stop(x):
        raise StopIteration

    fmin = scipy.optimize.fmin_l_bfgs_b
    with replace_lbfgsb():
        options = {"iprint": 1, "disp": True, "gtol": np.nan}
        assert minimize(rosen, [-1.2, 1], method="L-BFGS-B", options=options).success
        assert fmin(rosen, [-1.2, 1], rosen_der, maxfun=0)[2]["warnflag"] == 1
        assert fmin(rosen, [-1.2, 1], rosen_der, callback=stop)[2]["warnflag"] == 2
        for x0 in ([np.nan, 1.0], [np.inf, 1.0], []):
            unstarted = minimize(rosen, x0, jac=rosen_der, method="L-BFGS-B")
            assert (unstarted.status, unstarted.success) == (2, False)
            assert "`x0`" in unstarted.message
    assert not capsys.readouterr().out


def test_a_bad_start_inside_the_objective_is_still_an_error():
    def fun(x):
        return minimize(rosen, [np.nan, 0], method=astral).fun

    with replace_lbfgsb(), pytest.raises(ValueError, match="`x0`"):
        minimize(fun, [1.0, 0], method="L-BFGS-B")


def test_every_field_matches_x_when_scipy_removes_fixed_variables():
    bounds = [(-2, 2), (0.5, 0.5), (-2, 0.1), (-2, 2)]
    with replace_lbfgsb():
        first = minimize(rosen, np.zeros(4), bounds=bounds, options={"maxiter": 3})
        result = minimize(rosen, first.x, bounds=bounds, options={"warm_start": first})
    direct = minimize(rosen, np.zeros(4), bounds=bounds, method=astral)
    assert_allclose(result.x, direct.x, atol=1e-5)
    assert list(result.active_mask) == list(direct.active_mask) == [0, -1, 1, 0]
    assert result.state["s"].shape[1:] == result.state["diagonal"].shape == (4,)
