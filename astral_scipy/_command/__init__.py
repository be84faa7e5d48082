"""`python -m astral_scipy`.

The program runs in a Python of its own, so all of it is as under plain `python`. The environment
takes `startup/sitecustomize.py` there and to every worker. Each process leaves its records in one
temporary folder, which the command reads at the end.
"""
