"""A search from many starts, whose solvers share each call of the model."""

import numpy as np

from astral_scipy import AskTell


def energy(x):
    """Styblinski and Tang's function and its gradient, for a point in each row."""
    return np.sum(x**4 - 16 * x**2 + 5 * x, axis=1) / 2, 2 * x**3 - 16 * x + 2.5


starts = np.random.default_rng(0).uniform(-5, 5, (64, 3))
solvers, calls = [AskTell(x0, jac=True, bounds=[(-5, 5)] * 3) for x0 in starts], 0
while running := [solver for solver in solvers if not solver.done]:
    # With a gradient, each solver asks for one point.
    values, gradients = energy(np.concatenate([solver.ask() for solver in running]))
    for solver, f, g in zip(running, values, gradients, strict=True):
        solver.tell([(f, g)])
    calls += 1

result = min((solver.result for solver in solvers), key=lambda found: found.fun)
print(f"{len(solvers)} starts in {calls} calls: f = {result.fun:.4f} at {result.x.round(4)}")
