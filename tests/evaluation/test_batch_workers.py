"""A batch that is shared out is the serial batch."""

import multiprocessing
import os
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import Bounds, OptimizeWarning

from astral_scipy import minimize_batch

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

TARGETS = np.random.default_rng(0).normal(size=(90, 3))
BOXES = Bounds(TARGETS - [1, -0.1, 1], TARGETS + 1)


def misfit(x, rows, targets):
    return np.sum(np.cosh(x - targets[rows]), axis=1)


def solve(fun=misfit, targets=TARGETS, **options):
    return minimize_batch(fun, np.zeros((90, 3)), (targets,), bounds=BOXES, options=options)


def assert_is_serial(workers):
    options = {"covariance": True, "history": True}
    shared, serial = solve(workers=workers, **options), solve(**options)
    assert_allclose(serial.x - TARGETS, np.tile([0, 0.1, 0], (90, 1)), atol=1e-4)
    for found, expected in zip(shared.pop("history"), serial.pop("history"), strict=True):
        assert_equal(found["fun"], expected["fun"])
    assert_equal(dict(shared), dict(serial))


def test_processes_and_executors():
    assert_is_serial(2)
    assert not multiprocessing.active_children()
    assert_is_serial(map)
    for kind in (ThreadPoolExecutor, ProcessPoolExecutor):
        with kind(2) as executor:
            assert_is_serial(executor.map)


@pytest.mark.filterwarnings("default")
def test_a_dask_client():
    distributed = pytest.importorskip("dask.distributed")
    with distributed.Client(
        processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        assert_is_serial(client.map)


class Counted:
    """The targets, which count how often they are pickled."""

    copies = 0

    def __getitem__(self, rows):
        return TARGETS[rows]

    def __reduce__(self):
        self.copies += 1
        return Counted, ()


def test_the_data_do_not_travel_with_each_chunk():
    data = Counted()
    assert solve(targets=data, workers=2).success.all()
    assert data.copies == 1
    with ProcessPoolExecutor(1) as executor:
        assert solve(targets=(data := Counted()), workers=executor.map).success.all()
    assert data.copies <= 2


def dies(x, rows, targets):
    os._exit(1)


def raises_late(x, rows, targets):
    if rows.max() == 89:
        raise KeyError("the last")
    return misfit(x, rows, targets)


def test_a_dead_worker_is_an_error():
    with pytest.raises(BrokenExecutor, match="`workers` died"):
        solve(dies, workers=2)
    assert not multiprocessing.active_children()


def test_an_exception_carries_the_finished_rows():
    with pytest.raises(KeyError, match="the last") as caught:
        solve(raises_late, workers=2)
    best = caught.value.best_result
    assert best.success[0]
    assert not best.success[89]
    assert_equal(best.x[best.success], solve().x[best.success])


def ignores_one(x, rows, targets):
    return misfit(np.where(rows[:, None] == 70, 0, x), rows, targets)


def test_a_warning_names_the_original_row():
    with pytest.warns(OptimizeWarning, match="In row 70,"):
        solve(ignores_one, workers=2, covariance=True)


@pytest.mark.parametrize("workers", [1, map])
def test_no_waiting_row_is_evaluated_after_maxtime(workers):
    seen = set()

    def slow(x, rows, targets):
        seen.update(rows)
        time.sleep(0.02)
        return misfit(x, rows, targets)

    result = solve(slow, workers=workers, maxtime=0.01, max_rows=6)
    assert seen == {0, 1}
    assert np.all(result.status == 1)
