"""The other two evaluators run the same solver as `minimize` does."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.optimize import Bounds, OptimizeWarning, minimize, rosen, rosen_der

from astral_scipy import AskTell, astral, minimize_batch
from tests.problems import BOX, CENTRE, Watched, bowl, bowl_grad, jitter

PROBLEMS = {
    "smooth": (rosen, rosen_der),
    "kinked": (lambda x: np.abs(x - CENTRE).sum() + 1, lambda x: np.sign(x - CENTRE)),
    "noisy": (lambda x: bowl(x) + 1e-6 * jitter(x), bowl_grad),
    "saddle": (lambda x: (x @ x - 1) ** 2, lambda x: 4 * x * (x @ x - 1)),
    "wrong": (bowl, lambda x: -bowl_grad(x)),
    "walled": (lambda x: bowl(x) if x[2] < 1.5 else np.nan, bowl_grad),
    "undefined": (lambda x: np.nan, bowl_grad),
}
FIELDS = [
    "x",
    "fun",
    "jac",
    "success",
    "status",
    "message",
    "nit",
    "nfev",
    "optimality",
    "active_mask",
]
OPTIONS = [{}, {"maxfun": 17}, {"finite_diff": "3-point", "gtol": 1e-3, "maxcor": 2}]


def answer(name, jac):
    fun, gradient = PROBLEMS[name]
    return (lambda x: (fun(x), gradient(x))) if jac else fun


def plain(name, jac, options, bounds=BOX):
    return minimize(
        answer(name, jac), np.zeros(3), jac=jac, bounds=bounds, method=astral, options=options
    )


def drive(solver, fun):
    while not solver.done:
        solver.tell([fun(x) for x in solver.ask()])
    return solver.result


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("jac", [False, True])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_ask_and_tell_is_the_plain_run(name, jac, options):
    solver, fun = AskTell(np.zeros(3), jac, BOX, options), answer(name, jac)
    while not solver.done:
        solver.ask()[:] = np.nan  # the array is the caller's, and so is an early result
        early = solver.result
        for array in (early.x, early.jac, early.state["s"], early.state["diagonal"]):
            array[:] = np.nan
        solver.tell(fun(x) for x in solver.ask())
    expected = plain(name, jac, options)
    assert solver.result.keys() == expected.keys()
    for field in [*FIELDS, "njev", "state"]:
        assert_equal(solver.result[field], expected[field])


@pytest.mark.parametrize("jac", [False, True])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("max_rows", [None, 2])
def test_each_row_of_a_batch_is_the_plain_run(jac, options, max_rows):
    names, sizes = list(PROBLEMS), []
    upper = np.linspace(1.8, 5, 3 * len(names)).reshape(-1, 3)

    def fun(x, rows, tag):
        sizes.append(len(x))
        answers = [answer(names[row], jac)(point) for row, point in zip(rows, x, strict=True)]
        x[:], rows[:] = np.nan, tag
        return tuple(map(np.array, zip(*answers, strict=True))) if jac else answers

    starts, options_given = np.zeros((len(names), 3)), options | {"max_rows": max_rows}
    result = minimize_batch(fun, starts, -1, jac, Bounds(-5, upper), options_given)
    assert list(result) == FIELDS
    assert max(sizes) <= (max_rows or np.inf)
    assert sum(sizes) == result.nfev.sum()
    assert not starts.any()
    for row, name in enumerate(names):
        expected = plain(name, jac, options, Bounds(-5, upper[row]))
        for field in FIELDS:
            assert_equal(result[field][row], expected[field])


def test_complex_steps():
    options = {"finite_diff": "cs"}
    expected = minimize(rosen, np.zeros(3), method=astral, options=options)
    assert_array_equal(drive(AskTell(np.zeros(3), options=options), rosen).x, expected.x)
    batch = minimize_batch(lambda x, rows: rosen(x.T), np.zeros((2, 3)), options=options)
    assert_allclose(batch.x, 1, atol=1e-5)


def test_a_difference_comes_in_one_request():
    solver = AskTell(np.ones(5))
    solver.tell([1.0 for _ in solver.ask()])
    assert_array_equal(solver.ask() != 1, np.eye(5))


@pytest.mark.parametrize("jac", [False, True])
def test_an_early_result_is_the_best_so_far_and_resumes(jac):
    solver, fun = AskTell(np.zeros(3), jac), Watched(answer("smooth", jac))
    assert np.isnan(solver.result.fun)
    for _ in range(12):
        solver.tell([fun(x) for x in solver.ask()])
        early = solver.result
        assert (early.success, early.status, early.fun) == (False, 1, rosen(early.x))
        assert early.fun <= min(map(rosen, fun.points)) + 1e-5
    early = pickle.loads(pickle.dumps(early))
    assert_allclose(
        drive(AskTell(early.x, jac, options={"warm_start": early}), fun).x, 1, atol=1e-4
    )


@pytest.mark.parametrize(
    ("jac", "bad"),
    [
        (False, []),
        (False, 1.0),
        (False, [1.0] * 7),
        (False, ["one"]),
        (False, [(1.0, np.ones(3))]),
        (True, [1.0]),
        (True, [(1.0, np.ones(2))]),
        (True, (1.0, np.ones(3))),
    ],
)
def test_a_bad_answer_leaves_the_solver_as_it_was(jac, bad):
    solver, fun = AskTell(np.zeros(3), jac, BOX), answer("smooth", jac)
    while not solver.done:
        with pytest.raises(RuntimeError, match="`ask` first"):
            solver.tell(bad)
        points = solver.ask()
        with pytest.raises(ValueError, match="`answers`"):
            solver.tell(bad)
        solver.tell([fun(x) for x in points])
    assert_array_equal(solver.result.x, plain("smooth", jac, {}).x)
    for call in (solver.ask, lambda: solver.tell([1.0])):
        with pytest.raises(RuntimeError, match="ended"):
            call()


def squares(x, rows):
    return np.sum((x - rows[:, None]) ** 2, axis=1)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"options": {"workers": -2}}, "workers"),
        ({"jac": rosen_der}, "jac"),
        ({"options": 3}, "options"),
    ],
)
def test_what_makes_no_sense_is_refused(given, name):
    with pytest.raises(ValueError, match=f"`{name}`"):
        AskTell([0.0], **given)
    with pytest.raises(ValueError, match=f"`{name}`"):
        minimize_batch(squares, [[0.0]], **given)


def test_unknown_options_warn():
    with pytest.warns(OptimizeWarning, match="maxiter"):
        AskTell([0.0], options={"max_iter": 1})
    with pytest.warns(OptimizeWarning, match="max_rows"):
        minimize_batch(squares, [[0.0]], options={"maxrows": 1})


@pytest.mark.parametrize("count", [0, 1, 700])
def test_batches_of_any_size(count):
    result = minimize_batch(squares, np.full((count, 2), 0.5), bounds=[(None, 600), (None, None)])
    assert result.x.shape == result.jac.shape == result.active_mask.shape == (count, 2)
    assert result.success.shape == result.message.shape == (count,)
    assert result.success.all()
    assert_allclose(result.x[:, 0], np.minimum(np.arange(count), 600), atol=1e-3)


def test_a_start_that_is_not_finite_fails_alone():
    result = minimize_batch(squares, [[0.5], [np.nan], [0.5]])
    assert list(result.status) == [0, 2, 0]
    assert "`x0`" in result.message[1]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"x0": np.zeros(3)}, "`x0`"),
        ({"x0": np.zeros((3, 0))}, "`x0`"),
        ({"fun": 3}, "`fun`"),
        ({"fun": lambda x, rows: x}, "`fun` must return values of shape"),
        ({"fun": lambda x, rows: 1.0}, "`fun` must return values of shape"),
        ({"fun": lambda x, rows: (x[:, 0], x)}, "jac=True"),
        ({"fun": lambda x, rows: (x[:, 0], x.T), "jac": True}, "gradients of shape"),
        ({"jac": True}, "jac=True"),
        ({"bounds": Bounds(np.zeros((2, 2)), 1)}, "`bounds`"),
        ({"bounds": Bounds([[0, 0], [0, 2], [0, 0]], 1)}, "row 1.*`bounds`"),
        ({"options": {"max_rows": 0}}, "`max_rows`"),
        ({"options": {"warm_start": {}}}, "`warm_start`"),
    ],
)
def test_bad_batches_are_named(given, words):
    with pytest.raises(ValueError, match=words):
        minimize_batch(**{"fun": squares, "x0": np.ones((3, 2))} | given)


@pytest.mark.parametrize("error", [StopIteration(), KeyboardInterrupt(), ZeroDivisionError()])
def test_an_exception_from_a_batch_passes_through(error):
    def fun(x, rows):
        if len(x) > 3:
            raise error
        return squares(x, rows)

    with pytest.raises(type(error)) as caught:
        minimize_batch(fun, np.ones((3, 2)))
    assert caught.value is error
