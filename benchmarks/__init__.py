"""Measurements of the solvers. Run `python -m benchmarks --help`."""
