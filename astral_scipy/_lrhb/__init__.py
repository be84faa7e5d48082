"""The reduced-Hessian method of Ferry, Gill and Wong."""
