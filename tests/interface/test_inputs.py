import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning, minimize, rosen, rosen_der

from tests.problems import CENTRE, Watched, bowl, bowl_grad

CLIPPED = np.clip(CENTRE, 0, 2)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (None, CENTRE),
        (Bounds(), CENTRE),
        (Bounds(0, 2), CLIPPED),
        (Bounds([0, 0, 0], 2, keep_feasible=True), CLIPPED),
        ([(0, 2)], CLIPPED),
        ([(None, None), (0, None), (None, 2)], CLIPPED),
        (np.array([[0, 2]] * 3), CLIPPED),
        (np.array([[0, None], [0, 2], [None, 2]]), CLIPPED),
        ([(np.array([0.0]), np.float32(2))] * 3, CLIPPED),
        (((0, 2), (1, 1), (-np.inf, np.inf)), [0.7, 1, 2.1]),
    ],
)
@pytest.mark.parametrize("jac", [bowl_grad, None])
def test_forms_of_bounds(method, bounds, expected, jac):
    result = minimize(bowl, [9, -9, 9], jac=jac, bounds=bounds, method=method)
    assert result.success
    assert_allclose(result.x, expected, atol=1e-5)


def test_all_variables_fixed(method):
    result = minimize(bowl, np.zeros(3), bounds=[(1, 1)] * 3, method=method)
    assert (result.success, result.nfev, result.fun) == (True, 1, bowl(np.ones(3)))
    assert "fixed by bounds" in result.message


BUFFER = np.empty(3)


@pytest.mark.parametrize(
    "jac",
    [
        lambda x: list(bowl_grad(x)),
        lambda x: bowl_grad(x).astype("f4"),
        lambda x: np.repeat(bowl_grad(x), 2)[::2],
        lambda x: bowl_grad(x)[:, None],
        lambda x: bowl_grad(x).astype(">f8"),
        lambda x: np.multiply(bowl_grad(x), 1, out=BUFFER),
    ],
)
@pytest.mark.parametrize("combined", [False, True])
def test_forms_of_value_and_gradient(method, jac, combined):
    fun = (lambda x: (np.array([bowl(x)]), jac(x))) if combined else lambda x: np.array([bowl(x)])
    result = minimize(fun, np.zeros(3, "f4"), jac=combined or jac, method=method)
    assert result.success
    assert type(result.fun) is float
    assert_allclose(result.x, CENTRE, atol=1e-5)


def test_args_and_direct_call(method):
    result = method(lambda x, c: np.sum((x - c) ** 2), 9, args=4, jac="3-point")
    assert_allclose(result.x, [4])


def test_objective_may_edit_and_keep_x(method):
    kept = []

    def fun(x):
        x -= CENTRE
        kept.append((x, x.copy()))
        return x @ x

    x0, lower = np.zeros(3), np.array([-5.0, -1, -5])
    for jac in (None, lambda x: 2 * np.subtract(x, CENTRE, out=x)):
        result = minimize(fun, x0, jac=jac, bounds=Bounds(lower, 5), method=method)
        assert_allclose(result.x, [0.7, -1, 2.1], atol=1e-5)
    assert not x0.any()
    assert_array_equal(lower, [-5, -1, -5])
    assert all(np.array_equal(*pair) for pair in kept)


@pytest.mark.parametrize("habit", ["keeps", "keeps a slice", "reshapes", "locks", "returns"])
def test_a_long_x_is_the_objectives_own_too(method, habit):
    """Long vectors are recycled, which nothing done to x may reveal."""
    n, kept = 20_000, []
    weights, centre = np.linspace(1, 9, n), np.linspace(-2, 2, n)

    def plain(x):
        g = weights * (x - centre)
        return g @ (x - centre) / 2, g

    def fun(x):
        f, g = plain(x)
        if habit.startswith("keeps"):
            part = x if habit == "keeps" else x[5:9]
            kept.append((part, part.copy()))
        elif habit == "reshapes":
            x.resize(2, n // 2, refcheck=False)
        elif habit == "locks":
            x.flags.writeable = False
        else:
            x[:], g = g, x
        return f, g

    result, expected = (
        minimize(objective, np.zeros(n), jac=True, bounds=Bounds(-1, 1), method=method)
        for objective in (fun, plain)
    )
    assert_array_equal(result.x, expected.x)
    assert_allclose(result.x, np.clip(centre, -1, 1), atol=1e-3)
    assert all(np.array_equal(*pair) for pair in kept)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"bounds": [(1, 0)] * 3}, "bounds"),
        ({"bounds": [(np.inf, np.inf)] * 3}, "bounds"),
        ({"bounds": [(0, 1)] * 2}, "bounds"),
        ({"bounds": [(0, 1, 2)] * 3}, "bounds"),
        ({"bounds": [("a", "b")] * 3}, "bounds"),
        ({"bounds": 5}, "bounds"),
        ({"x0": [0, np.nan, 0]}, "x0"),
        ({"x0": [0, np.inf, 0]}, "x0"),
        ({"x0": []}, "x0"),
        ({"x0": [1j, 0, 0]}, "x0"),
        ({"constraints": LinearConstraint(np.ones(3), 0, 1)}, "constraints"),
        ({"constraints": {"type": "eq", "fun": sum}}, "constraints"),
        ({"callback": 3}, "callback"),
        ({"tol": "tight"}, "tol"),
        *(
            ({"options": {name: value}}, name)
            for name, values in {
                "maxcor": (0, 2.5),
                "gtol": (np.nan, "small"),
                "ftol": (np.nan,),
                "maxiter": ("many",),
                "maxfun": ("many",),
                "maxls": (0,),
                "maxtime": (-1,),
                "eps": (np.nan, [1, 2]),
                "finite_diff_rel_step": (np.inf,),
                "finite_diff": ("4-point",),
                "x_scale": (0, np.inf, "big"),
                "initial_radius": (0, np.inf),
                "workers": (-2, 1.5, "many"),
                "disp": ("yes",),
            }.items()
            for value in values
        ),
    ],
)
def test_bad_input_is_named_before_any_evaluation(method, given, name):
    fun = Watched(bowl)
    with pytest.raises(ValueError, match=f"`{name}`"):
        minimize(fun, **{"x0": np.zeros(3)} | given, method=method)
    assert not fun.points


@pytest.mark.parametrize(
    ("fun", "jac", "name"),
    [
        (bowl, lambda x: x[:2], "jac"),
        (bowl, lambda x: np.eye(3), "jac"),
        (bowl, lambda x: None, "jac"),
        (bowl, True, "jac=True"),
        (lambda x: x, None, "fun"),
        (lambda x: None, None, "fun"),
        (lambda x: 1j, None, "fun"),
    ],
)
def test_bad_return_is_named(method, fun, jac, name):
    with pytest.raises(ValueError, match=f"`{name}`"):
        minimize(fun, np.zeros(3), jac=jac, method=method)


def test_unknown_option_suggests_the_nearest(method):
    with pytest.warns(OptimizeWarning, match="max_iter .did you mean 'maxiter'") as caught:
        minimize(bowl, np.zeros(3), method=method, options={"max_iter": 5})
    assert caught[0].filename == __file__


@pytest.mark.parametrize("error", [KeyboardInterrupt(), StopIteration(), OverflowError()])
@pytest.mark.parametrize("options", [{}, {"workers": map}])
@pytest.mark.parametrize("after", [0, 2, 9])
def test_exceptions_pass_through(method, error, options, after):
    def fun(x):
        if len(watched.points) > after:
            raise error
        return bowl(x)

    watched = Watched(fun)
    with pytest.raises(type(error)) as caught:
        minimize(watched, np.zeros(3), method=method, options=options)
    assert caught.value is error


@pytest.mark.parametrize("x_scale", [1.0, np.array([1e-3, 1, 50])])
def test_initial_radius_is_the_first_steps_length(method, x_scale):
    fun, options = Watched(bowl), {"initial_radius": 0.01, "x_scale": x_scale}
    minimize(fun, np.zeros(3), jac=bowl_grad, method=method, options=options)
    assert np.abs(fun.points[1] / x_scale).max() == pytest.approx(0.01)


def test_x_scale_is_a_change_of_variables(method):
    units, options = np.array([2.0**-20, 2.0**9]), {"maxiter": 12}
    plain = minimize(
        rosen, [-1.2, 1], jac=rosen_der, method=method, options=options | {"x_scale": 1}
    )
    scaled = minimize(
        lambda x: rosen(x / units),
        [-1.2, 1] * units,
        jac=lambda x: rosen_der(x / units) / units,
        method=method,
        options=options | {"x_scale": units},
    )
    assert_allclose(scaled.x / units, plain.x, rtol=1e-6)


def test_solves_repeat_exactly_in_threads_and_nested(method):
    def solve():
        return minimize(rosen, np.zeros(300), jac=rosen_der, method=method, options={"maxiter": 80})

    def nesting(x):
        return bowl(x) + minimize(bowl, x, jac=bowl_grad, method=method).fun

    found = []
    threads = [threading.Thread(target=lambda: found.append(solve().x)) for _ in range(4)]
    for thread in threads:
        thread.start()
    assert_allclose(
        minimize(nesting, np.zeros(3), jac=bowl_grad, method=method).x, CENTRE, atol=1e-5
    )
    for thread in threads:
        thread.join()
    assert_array_equal(found, [solve().x] * 4)
