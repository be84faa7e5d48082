"""Workers stop when they are no longer wanted, and say why when they fail."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from astral_scipy import astral, minimize_batch

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

FOR_EVER = 600  # A call that sleeps for this many seconds must not be waited for.
PATIENCE = 120
WITHOUT_FORK = "forkserver" if sys.platform != "win32" else "spawn"


def first_hangs_and_second_raises(x, rows, folder):
    (folder / str(rows[0])).touch()
    if rows[0] == 0:
        time.sleep(FOR_EVER)
        (folder / "waited").touch()
    raise KeyError("mine")


def test_an_exception_kills_the_running_chunks_and_starts_no_more(tmp_path):
    with pytest.raises(KeyError, match="mine") as caught:
        minimize_batch(
            first_hangs_and_second_raises, np.zeros((8, 2)), (tmp_path,), options={"workers": 2}
        )
    assert "first_hangs_and_second_raises" in str(caught.value.__cause__)
    assert {path.name for path in tmp_path.iterdir()} <= {"0", "1"}
    assert not multiprocessing.active_children()


def test_a_thread_gives_up_its_chunk_after_its_current_call():
    has_raised, calls = threading.Event(), []

    def fun(x, rows):
        if rows[0] == 1:
            raise KeyError("mine")
        calls.append(rows[0])
        has_raised.wait(PATIENCE)
        return rosen(x.T)

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyError, match="mine"):
            minimize_batch(fun, np.zeros((4, 2)), options={"workers": pool.map})
        has_raised.set()
    assert len(calls) == len(set(calls)) <= 2


HANGING_BATCH = f"""
import os, time
import numpy as np
from astral_scipy import minimize_batch

def fun(x, rows):
    os.write(1, b"under way\\n")
    time.sleep({FOR_EVER})

if __name__ == "__main__":
    minimize_batch(fun, np.zeros((8, 2)), options={{"workers": 2}})
"""


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_no_worker_outlives_a_signal_to_its_parent(tmp_path, name):
    if name == "SIGINT" and sys.platform == "win32":
        pytest.skip("needs POSIX signals")
    (script := tmp_path / "script.py").write_text(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + HANGING_BATCH
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], **pipes) as process:
        for _ in range(2):
            assert process.stdout.readline().strip() == b"under way"
        process.send_signal(getattr(signal, name))
        # The workers share the parent's output, which therefore ends only when all have exited.
        _, errors = process.communicate(timeout=PATIENCE)
    assert (b"best_result" in errors) == (name == "SIGINT")


UNGUARDED = f"""
import multiprocessing
import numpy as np
from scipy.optimize import minimize
from astral_scipy import astral

multiprocessing.set_start_method({WITHOUT_FORK!r}, force=True)

def fun(x, data):
    return x @ x

minimize(fun, np.ones(1), (np.zeros(10**5),), method=astral, options={{"workers": 2}})
"""


@pytest.mark.parametrize("has_file", [True, False])
def test_what_a_new_process_cannot_import_is_named(tmp_path, has_file):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    command = [sys.executable, script] if has_file else [sys.executable, "-c", UNGUARDED]
    errors = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stderr
    last = errors.strip().splitlines()[-1]
    assert "`workers`" in last
    assert ("solve must stand under `if __name__" if has_file else "at a prompt") in last
    assert "workers=1" not in last


class NeedsTwoError(Exception):
    """It pickles, but does not load."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def raises_off_the_start(x, kind):
    if not x.any():
        return 1.0
    if kind == "NeedsTwoError":
        raise NeedsTwoError("no", "licence")
    error = OSError("no licence")
    error.lock = threading.Lock()
    raise error


@pytest.mark.parametrize("kind", ["NeedsTwoError", "OSError"])
def test_an_exception_that_does_not_pickle_shows_its_type_and_text(kind):
    with ProcessPoolExecutor(1) as pool:
        for workers in (2, pool.map):
            # Once Dask has been imported, its tblib may carry the exception itself across.
            with pytest.raises((RuntimeError, NeedsTwoError)) as caught:
                options = {"workers": workers}
                minimize(raises_off_the_start, [0, 0], (kind,), method=astral, options=options)
            assert f"{kind}: no licence" in caught.exconly()
            assert not isinstance(caught.value, BrokenExecutor)


def test_a_map_whose_owner_can_scatter_is_not_taken_for_dasks():
    class View:
        """It has the methods of ipyparallel's DirectView."""

        def scatter(self, key, seq):
            raise AssertionError

        def map_sync(self, f, *sequences):
            return list(map(f, *sequences))

    options = {"workers": View().map_sync}
    result = minimize_batch(lambda x, rows: rosen(x.T), np.zeros((3, 2)), options=options)
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


def waits_for_the_last_point(x, folder):
    if x[3]:
        (folder / "last").touch()
        time.sleep(FOR_EVER)
    while x[0] and not (folder / "last").exists():
        time.sleep(0.01)
    if x[0]:
        os._exit(1)
    return rosen(x)


def test_a_checkpoint_keeps_what_other_processes_finished_before_one_died(tmp_path):
    options, x0, seen = {"checkpoint": tmp_path / "run", "maxiter": 0}, np.zeros(4), []
    with pytest.raises(BrokenExecutor):
        shared = options | {"workers": 2}
        minimize(waits_for_the_last_point, x0, (tmp_path,), method=astral, options=shared)
    minimize(lambda x: seen.append(x) or rosen(x), x0, method=astral, options=options)
    assert [np.flatnonzero(x).tolist() for x in seen[:3]] == [[], [0], [3]]
