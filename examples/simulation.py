"""A fit to a simulation, with each round's points spread over a Dask cluster.

Needs dask.distributed.
"""

import numpy as np
from dask.distributed import Client, LocalCluster
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from astral_scipy import astral

TIMES = np.linspace(0, 3, 40)


def swing(damping, stiffness):
    """Return a pendulum's angles. A real simulation would take far longer."""

    def rates(_, state):
        return state[1], -damping * state[1] - stiffness * np.sin(state[0])

    return solve_ivp(rates, (0, 3), [1.0, 0.0], "DOP853", TIMES, rtol=1e-11, atol=1e-11).y[0]


def misfit(p, seen):
    return np.sum((swing(*p) - seen) ** 2)


if __name__ == "__main__":
    fit = {"x0": [1.0, 3.0], "args": (swing(0.3, 4.0),), "bounds": [(0, None)] * 2}

    # For several machines, give Client the address of their scheduler instead.
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=4, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        options = {"workers": client.map, "batch_size": sum(client.nthreads().values())}
        result = minimize(misfit, **fit, method=astral, options=options)
    print("Damping {:.3f}, stiffness {:.3f}".format(*result.x), f"after {result.nit} steps")
