"""`python -m astral_scipy`.

The program runs in a Python of its own, so it behaves as under plain `python`. `PYTHONPATH` makes
that process and all its workers run `startup/sitecustomize.py`. Each process leaves its records in
one temporary folder, which the command reads at the end.
"""
