"""A batch, spread over a Dask cluster. Needs dask.distributed."""

import numpy as np
from dask.distributed import Client, LocalCluster

from astral_scipy import minimize_batch

TIMES = np.linspace(0, 4, 30)


def misfit(p, rows, curves):
    return np.sum((p[:, :1] * np.exp(-p[:, 1:] * TIMES) - curves[rows]) ** 2, axis=1)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.5, 2, (2000, 2))
    curves = truth[:, :1] * np.exp(-truth[:, 1:] * TIMES) + 0.02 * rng.normal(size=(2000, 30))
    problems = {"x0": np.ones((2000, 2)), "args": (curves,), "bounds": [(0, None)] * 2}

    # For several machines, give Client the address of their scheduler instead.
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        fits = minimize_batch(misfit, **problems, options={"workers": client.map})
    same = np.array_equal(fits.x, minimize_batch(misfit, **problems).x)
    print(f"{len(fits.x)} fits; the same as on one process: {same}")
