"""What all methods share: SciPy's conventions, the objective, stopping, and the result."""
