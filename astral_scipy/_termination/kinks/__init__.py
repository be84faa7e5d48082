"""Minimisation at kinks: BFGS with a weak Wolfe search (Lewis and Overton, 2013)."""
