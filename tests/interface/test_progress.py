import io
import pickle
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import OptimizeResult, minimize, rosen, rosen_der

import astral_scipy
from astral_scipy import AskTell, astral, minimize_batch, plot_convergence

START = [-1.2, 1.0]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def solve(method=astral, **options):
    return minimize(rosen, START, jac=rosen_der, method=method, options=options)


def test_history_has_the_start_and_each_iteration(any_method):
    seen = []
    result = minimize(
        rosen,
        START,
        method=any_method,
        callback=lambda intermediate_result: seen.append(intermediate_result),
        options={"history": True},
    )
    history = pickle.loads(pickle.dumps(result)).history
    for name in ("fun", "optimality", "nfev"):
        assert_array_equal(history[name][1:], [iterate[name] for iterate in seen])
    assert history.fun[0] == rosen(START) and history.time.shape == (result.nit + 1,)
    assert (np.diff(history.time, prepend=0) >= 0).all()
    assert "history" not in solve(any_method)


def test_history_of_a_run_that_never_started():
    result = minimize(lambda x: np.nan, START, method=astral, options={"history": True})
    assert_array_equal(result.history.nfev, [1])


def test_history_in_ask_tell_and_batches():
    solver = AskTell(START, options={"history": True})
    while not solver.done:
        solver.tell([rosen(x) for x in solver.ask()])
        assert len(solver.result.history.fun) <= solver.result.nit + 1
    batch = minimize_batch(lambda x, _: rosen(x.T), [START, [np.nan, 0]], options={"history": 1})
    assert_array_equal(batch.history[0].fun, solver.result.history.fun)
    assert batch.history[1].fun.size == 0


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_the_live_line_ends_with_the_result(any_method, stream, monkeypatch):
    pytest.importorskip("tqdm")
    monkeypatch.setattr(sys, "stdout", stream())
    result, text = solve(any_method, disp="bar"), sys.stdout.getvalue()
    *_, last, message = text.splitlines()
    assert last.startswith(f"iter {result.nit}, nfev {result.nfev}, f {result.fun:.8e}, optim")
    assert message == result.message
    assert ("\r" in text) == (stream is Terminal) and text.count("\n") <= 3


def test_the_live_line_in_a_terminal_of_unknown_size(monkeypatch):
    pytest.importorskip("tqdm")
    try:
        reader, writer = pytest.importorskip("pty").openpty()
    except OSError:
        pytest.skip("there are no pseudo-terminals here")
    with open(reader, "rb", buffering=0) as screen, open(writer, "w") as terminal:
        monkeypatch.setattr(sys, "stdout", terminal)
        solve(disp="bar", maxiter=2)
        assert screen.read(4096).startswith(b"\riter 0, nfev 1")


def test_an_exception_closes_the_live_line(monkeypatch):
    pytest.importorskip("tqdm")
    monkeypatch.setattr(sys, "stdout", Terminal())
    with pytest.raises(ZeroDivisionError) as kept:
        minimize(rosen, START, method=astral, callback=lambda x: 1 / 0, options={"disp": "bar"})
    assert kept.traceback and sys.stdout.getvalue().endswith("\n")


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_batch_counts_its_fits(stream, monkeypatch):
    pytest.importorskip("tqdm")
    monkeypatch.setattr(sys, "stdout", stream())
    minimize_batch(lambda x, _: rosen(x.T), np.zeros((37, 2)), options={"disp": "bar"})
    text = sys.stdout.getvalue()
    assert "37/37" in text and ("\r" in text) == (stream is Terminal) and text.count("\n") <= 11


def test_a_missing_extra_says_what_to_install(monkeypatch):
    result = solve(history=True)
    for module in ("tqdm", "matplotlib"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        solve(disp="bar")
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot_convergence(result)


def test_the_import_needs_no_extras():
    program = (
        "import sys, astral_scipy; sys.exit('tqdm' in sys.modules or 'matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_plot_shows_each_run_above_the_lowest_value():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    results = {"short": solve(history=True, maxiter=5), "long": solve(history=True)}
    assert plot_convergence(results, ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(results)
    for line, result in zip(ax.lines, results.values(), strict=True):
        assert_array_equal(line.get_xdata(), result.history.nfev)
        assert_array_equal(line.get_ydata(), result.history.fun - results["long"].fun)


def test_plot_of_one_point_in_a_new_figure():
    pytest.importorskip("matplotlib").use("agg")
    ax = plot_convergence(solve(history=True, maxiter=0))
    ax.figure.canvas.draw()
    assert len(ax.lines) == 1 and ax.get_legend() is None


@pytest.mark.parametrize("results", [OptimizeResult(fun=1.0), [], 3, {"a": None}])
def test_plot_needs_histories(results):
    with pytest.raises(ValueError, match="`results`"):
        plot_convergence(results)


def test_a_result_prints_as_briefly_as_that_of_lbfgsb(any_method):
    result = solve(any_method)
    assert all(f"{name}" in str(result) for name in result)
    extra = "multipliers" in result
    assert len(str(result).splitlines()) <= len(str(solve("L-BFGS-B")).splitlines()) + extra
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_version():
    assert astral_scipy.__version__ == metadata.version("astral-scipy")


@pytest.mark.skipif(sys.version_info < (3, 14), reason="earlier versions evaluate annotations")
def test_a_callback_may_be_annotated_with_a_name_that_only_type_checkers_know(any_method):
    seen = []

    def callback(intermediate_result: OnlyForTypeCheckers):  # noqa: F821
        seen.append(intermediate_result.nit)

    result = minimize(rosen, [0.0, 0.0], method=any_method, callback=callback)
    assert seen[-1] == result.nit
