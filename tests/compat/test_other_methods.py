"""`replace_lbfgsb(also=...)`: what callers of BFGS, CG and TNC rely on, held to SciPy's own."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der

from astral_scipy import lrhb, replace_lbfgsb, truncated_newton

X0 = [-1.2, 1.0]
OTHERS = "BFGS", "CG", "TNC"
HESSIAN = np.array([[4.0, 1, 0], [1, 30, 2], [0, 2, 0.5]])


def bowl(x):
    return (x - 1) @ HESSIAN @ (x - 1) / 2, HESSIAN @ (x - 1)


def both(call):
    """Return what the call gives under the swap, and what it gives under SciPy."""
    with replace_lbfgsb(also="all"):
        ours = call()
    return ours, call()


def swapped():
    names = "L-BFGS-B", *OTHERS, "SLSQP"
    return {name for name in names if "active_mask" in minimize(rosen, [0.9, 0.9], method=name)}


def test_only_the_named_methods_are_swapped_and_blocks_nest():
    with replace_lbfgsb():
        assert swapped() == {"L-BFGS-B"}
    with replace_lbfgsb(also=("bfgs", "TNC")):
        with replace_lbfgsb(lrhb, also="Cg, tnc"):
            assert swapped() == {"L-BFGS-B", *OTHERS}
            assert "state" in minimize(rosen, X0)
            assert "state" not in minimize(rosen, X0, method="TNC")
        assert swapped() == {"L-BFGS-B", "BFGS", "TNC"}
    assert not swapped()


@pytest.mark.parametrize("also", ["SLSQP", ["BFGS", "nonsense"], "", 3, [None]], ids=str)
def test_a_method_that_cannot_be_swapped_is_refused(also):
    with pytest.raises(ValueError, match=r"`also`.*BFGS, CG, TNC"), replace_lbfgsb(also=also):
        pass
    assert not swapped()


@pytest.mark.parametrize("name", ["L-BFGS-B", *OTHERS])
def test_show_options_is_unchanged(name):
    ours, theirs = both(lambda: optimize.show_options("minimize", name, disp=False))
    assert ours == theirs != ""


@pytest.mark.parametrize("jac", [rosen_der, None, "3-point", "cs"])
@pytest.mark.parametrize("name", OTHERS)
def test_the_result_has_scipys_fields(name, jac):
    seen = []
    with replace_lbfgsb(also=[name]):
        ours = minimize(rosen, X0, jac=jac, method=name, callback=seen.append)
    theirs = minimize(rosen, X0, jac=rosen_der, method=name, options={"disp": False})
    assert_allclose(ours.x, 1, atol=1e-4)
    assert (ours.success, ours.status, len(seen)) == (True, 0, ours.nit)
    assert all(type(x) is np.ndarray for x in seen)
    assert ours.keys() >= theirs.keys()
    assert ("hess_inv" in ours) == ("hess_inv" in theirs)


def test_hess_inv_is_a_matrix_that_scipy_takes_back():
    with replace_lbfgsb(also="BFGS"):
        result = minimize(bowl, np.zeros(3), jac=True)
        warm = minimize(bowl, np.zeros(3), jac=True, options={"hess_inv0": np.linalg.inv(HESSIAN)})
        with pytest.raises(ValueError, match="'hess_inv0' matrix isn't positive definite"):
            minimize(rosen, X0, options={"hess_inv0": np.array([[1, 2], [2, 1]])})
    assert type(result.hess_inv) is np.ndarray
    assert_allclose(np.diag(result.hess_inv), np.diag(np.linalg.inv(HESSIAN)), rtol=0.2)
    assert minimize(bowl, np.zeros(3), jac=True, options={"hess_inv0": result.hess_inv}).success
    assert warm.nfev < result.nfev


def test_a_method_with_no_inverse_hessian_gives_no_error_bars():
    with replace_lbfgsb(truncated_newton, also="BFGS"):
        result = minimize(bowl, np.zeros(3), jac=True, options={"hess_inv0": np.eye(3)})
    assert result.success
    assert result.hess_inv.shape == (3, 3)
    assert np.isnan(result.hess_inv).all()


@pytest.mark.parametrize("fmin", [optimize.fmin_bfgs, optimize.fmin_cg])
def test_full_output_and_what_disp_prints(fmin, capsys):
    ours, theirs = both(lambda: fmin(rosen, X0, rosen_der, full_output=True, retall=True))
    assert [np.shape(entry) for entry in ours[:-1]] == [np.shape(entry) for entry in theirs[:-1]]
    assert ours[-2] == theirs[-2] == 0
    assert_array_equal([ours[-1][0], ours[-1][-1]], [X0, ours[0]])
    assert (np.diff([rosen(x) for x in ours[-1]]) < 0).all()
    labels = [line.partition(":")[0] for line in capsys.readouterr().out.splitlines()]
    assert labels[:5] == labels[5:]
    with replace_lbfgsb(also="all"), pytest.warns(OptimizeWarning, match="Maximum number of iter"):
        fmin(rosen, X0, maxiter=2)


def stop(x):
    raise StopIteration


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "given",
    [
        {"options": {"maxiter": 3}},
        {"jac": lambda x: -rosen_der(x)},
        {"fun": lambda x: np.nan, "jac": lambda x: x * np.nan},
        {"callback": stop},
    ],
    ids=["limit", "wrong gradient", "NaN", "callback"],
)
@pytest.mark.parametrize("name", ["BFGS", "CG"])
def test_failures_have_scipys_codes_and_words(name, given):
    ours, theirs = both(lambda: minimize(**{"fun": rosen, "x0": X0} | given, method=name))
    assert (ours.success, ours.status) == (False, theirs.status)
    assert ours.message.startswith(theirs.message)


@pytest.mark.parametrize("norm", [1, 2, np.inf, -np.inf])
def test_gtol_holds_in_the_norm_that_is_named(norm):
    weights = np.linspace(1, 50, 400)
    with replace_lbfgsb(also="CG"):
        options = {"gtol": 1e-2, "norm": norm}
        result = minimize(
            lambda x: (weights @ x**4, 4 * weights * x**3),
            np.ones(400),
            jac=True,
            method="CG",
            options=options,
        )
    assert result.success
    assert np.linalg.norm(result.jac, norm) <= 1e-2


def test_xrtol_stops_at_a_short_step():
    with replace_lbfgsb(also="BFGS"):
        full, early = (
            minimize(rosen, X0, jac=rosen_der, options={"xrtol": xrtol, "return_all": True})
            for xrtol in (0, 1e-3)
        )
    before, x = early.allvecs[-2:]
    assert early.success
    assert early.nit < full.nit
    assert np.linalg.norm(x - before) <= 1e-3 * (1e-3 + np.linalg.norm(x))
    assert_allclose(x, 1, atol=1e-2)


def test_a_step_that_the_trust_region_cut_does_not_meet_xrtol():
    def far_bowl(x):
        return (x - 1e6) @ (x - 1e6), 2 * (x - 1e6)

    with replace_lbfgsb(also="BFGS"):
        result = minimize(far_bowl, [1.0, 2.0], jac=True, options={"xrtol": 10})
    assert far_bowl(result.x)[0] < 0.9 * far_bowl(np.ones(2))[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("BFGS", {"c1": 0.1, "c2": 0.5}),
        ("CG", {"c1": 0.1, "c2": 0.2}),
        ("TNC", {"eta": 0.1, "stepmx": 1, "maxCGit": 2, "scale": [1, 2], "ftol": -1, "gtol": -1}),
    ],
)
def test_options_for_the_other_search_have_no_effect(name, options):
    with replace_lbfgsb(also=name):
        plain = minimize(rosen, X0, method=name)
        assert_array_equal(minimize(rosen, X0, method=name, options=options).x, plain.x)
        with pytest.warns(OptimizeWarning, match="Unknown solver options: maxls"):
            assert_array_equal(minimize(rosen, X0, method=name, options={"maxls": 1}).x, plain.x)


@pytest.mark.parametrize("name", ["L-BFGS-B", *OTHERS])
def test_the_relative_step_counts_only_where_scipy_uses_it(name):
    def first_step(jac, **options):
        points = []
        options["finite_diff_rel_step"] = 0.1

        def fun(x):
            points.append(x[0])
            return (x[0] - 3) ** 2

        minimize(fun, [2.0], jac=jac, method=name, options=options)
        return abs(points[1] - points[0])

    assert max(both(lambda: first_step(None))) < 1e-6
    assert_allclose(both(lambda: first_step("2-point")), 0.2)
    assert_allclose(both(lambda: first_step(None, eps=None)), 0.2)


def test_tnc_has_its_own_codes():
    def codes():
        def code(fprime=rosen_der, **given):
            return optimize.fmin_tnc(rosen, X0, fprime, disp=0, **given)[2]

        return code(maxfun=5), code(bounds=[(1, 1)] * 2), code(lambda x: -rosen_der(x)) in (4, 6)

    ours, theirs = both(codes)
    assert ours == theirs == (3, 5, True)
    with replace_lbfgsb(also="TNC"):
        by_f = minimize(lambda x: rosen(x) + 1, X0, method="TNC", options={"ftol": 1e-4})
        limited = minimize(rosen, X0, method="TNC", options={"maxfun": 10})
        with pytest.raises(StopIteration):
            minimize(rosen, X0, method="TNC", callback=stop)
    assert (by_f.success, by_f.status, by_f.message) == (True, 1, optimize._tnc.RCSTRINGS[1])
    assert 20 < limited.nfev <= 30  # TNC counts a value and its two differences as one call.


def test_tnc_with_a_fixed_variable():
    given = {"jac": rosen_der, "bounds": [(-2, 2), (0.5, 0.5), (-2, 0.1)], "method": "TNC"}
    seen = []
    ours, theirs = both(lambda: minimize(rosen, [0.5, 0.5, 0], callback=seen.append, **given))
    assert_allclose(ours.x, theirs.x, atol=1e-4)
    assert list(ours.active_mask) == [0, -1, 1]
    assert {(x.size, x[1]) for x in seen} == {(3, 0.5)}


@pytest.mark.parametrize("disp", range(6))
def test_tnc_prints_the_kinds_of_line_that_scipys_does(disp, capfd):
    def kinds():
        optimize.fmin_tnc(rosen, X0, rosen_der, disp=disp, maxfun=20)
        printed = capfd.readouterr()
        return printed.out, "NIT   NF" in printed.err, "tnc: Max" in printed.err

    ours, theirs = both(kinds)
    assert ours == theirs


@pytest.mark.skipif(sys.version_info < (3, 14), reason="needs annotations that are read lazily")
@pytest.mark.parametrize("name", ["L-BFGS-B", *OTHERS])
def test_a_callback_whose_annotation_is_not_imported(name):
    seen = []

    def callback(x: OnlyForTypeCheckers):  # noqa: F821
        seen.append(x)

    with replace_lbfgsb(also=name):
        assert minimize(rosen, X0, method=name, callback=callback).nit == len(seen)
