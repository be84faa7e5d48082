"""Save the result every 25 iterations, and resume from it with the model intact."""

import pickle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import minimize, rosen, rosen_der

from astral_scipy import astral

x, earlier = np.tile([-1.2, 1.0], 10), None
with TemporaryDirectory() as folder:
    checkpoint = Path(folder, "checkpoint.pickle")
    while earlier is None or earlier.status == 1:
        options = {"maxiter": 25, "warm_start": earlier}
        result = minimize(rosen, x, jac=rosen_der, method=astral, options=options)
        checkpoint.write_bytes(pickle.dumps(result))
        print(f"f = {result.fun:.3e} after {result.nfev} more evaluations")

        earlier = pickle.loads(checkpoint.read_bytes())  # as a new process would
        x = earlier.x
print(earlier.message)
