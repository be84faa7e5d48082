import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import minimize, rosen

from astral_scipy import astral
from astral_scipy._evaluation.workers import Workers


def rosen_noting_process(x, folder):
    (folder / str(os.getpid())).touch()
    return rosen(x)


def solve_with(workers, folder):
    options = {"workers": workers, "maxiter": 4}
    result = minimize(rosen_noting_process, np.zeros(4), (folder,), method=astral, options=options)
    serial = minimize(rosen, np.zeros(4), method=astral, options={"maxiter": 4})
    assert_array_equal(result.x, serial.x)
    assert result.nfev == serial.nfev
    return len(list(folder.iterdir()))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_workers_as_a_number_or_a_pool(tmp_path_factory):
    assert solve_with(2, tmp_path_factory.mktemp("number")) > 1
    assert not multiprocessing.active_children()
    with multiprocessing.Pool(2) as pool:
        assert solve_with(pool.map, tmp_path_factory.mktemp("pool")) > 1
    with ThreadPoolExecutor(2) as threads:
        assert solve_with(threads.map, tmp_path_factory.mktemp("threads")) == 1


@pytest.mark.filterwarnings("default")
def test_workers_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    cluster = distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        assert solve_with(client.map, tmp_path) == 2


def dies_off_the_start(x):
    if x.any():
        os._exit(1)
    return 1.0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_dead_worker_is_an_error():
    with pytest.raises(BrokenExecutor, match="`workers` died"):
        minimize(dies_off_the_start, np.zeros(3), method=astral, options={"workers": 2})
    assert not multiprocessing.active_children()


UNGUARDED_SCRIPT = """
import numpy as np
from scipy.optimize import minimize
from sklearn.cluster import KMeans
from astral_scipy import astral

points = np.random.default_rng(0).normal(size=(2000, 2))

def fun(x):
    KMeans(3, n_init=1, max_iter=2, random_state=0).fit(points)
    return np.sum((x - 1) ** 2)

print(minimize(fun, np.zeros(2), method=astral, options={"workers": 2}).x.round(3))
"""


@pytest.mark.skipif(multiprocessing.get_start_method() != "fork", reason="needs a guard")
def test_an_unguarded_script_whose_objective_uses_openmp(tmp_path):
    pytest.importorskip("sklearn")
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    printed = subprocess.check_output(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        timeout=120,
    )
    assert printed.strip() == b"[1. 1.]"


DATA = {"centre": 0.0}


def reads_data(x):
    return np.sum((x - DATA["centre"]) ** 2)


@pytest.mark.filterwarnings("default")
def test_dask_does_not_answer_from_its_cache(monkeypatch):
    distributed = pytest.importorskip("dask.distributed")
    kept = []  # futures that are alive stay in the cache

    def mapper(function, items):
        kept.append(client.map(function, items))
        return kept[-1]

    with distributed.Client(
        processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        for centre in (1.0, 2.0):
            monkeypatch.setitem(DATA, "centre", centre)
            found, serial = (
                minimize(reads_data, np.zeros(3), method=astral, options={"maxiter": 0} | options)
                for options in ({"workers": mapper}, {})
            )
            assert_array_equal(found.jac, serial.jac)


def test_a_function_that_does_not_pickle_is_refused():
    with pytest.raises(ValueError, match=r"`fun`.*must pickle"):
        minimize(lambda x: rosen(x), np.zeros(8), method=astral, options={"workers": 2})
    assert not multiprocessing.active_children()


def test_a_function_may_return_one_array_again_and_again():
    buffer = np.zeros(1)

    def into_buffer(x):
        buffer[0] = rosen(x)
        return buffer

    result = minimize(into_buffer, np.zeros(4), method=astral, options={"workers": map})
    assert_array_equal(result.x, minimize(rosen, np.zeros(4), method=astral).x)


def test_all_cores_are_those_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(100), raising=False)
    monkeypatch.setattr(sys, "platform", "linux")
    assert Workers(-1, rosen).count == 100
    monkeypatch.setattr(sys, "platform", "win32")
    assert Workers(-1, rosen).count == 61
