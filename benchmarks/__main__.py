"""Run one benchmark and print its tables. They need `pip install -e ".[bench]"`."""

import argparse
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

BENCHMARKS = {
    "everyday": ("everyday", "run"),
    "disguises": ("disguises", "run"),
    "others": ("others", "run"),
    "batches": ("batches", "run"),
    "rounds": ("rounds", "count_rounds"),
    "waiting": ("rounds", "time_waiting"),
    "evaluations": ("evaluations", "run"),
    "midsize": ("midsize", "run"),
    "large": ("large", "run"),
    "overhead": ("overhead", "run"),
    "solves": ("solves", "run"),
    "memory": ("memory", "run"),
    "hessians": ("hessians", "small_problems"),
    "obstacle": ("hessians", "obstacles"),
    "constrained": ("constrained", "run"),
    "portfolio": ("portfolio", "run"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("benchmark", choices=BENCHMARKS)
    parser.add_argument("--plots", type=Path, default=Path(), help="the folder for the profiles")
    arguments = parser.parse_args()
    module, name = BENCHMARKS[arguments.benchmark]
    benchmark = getattr(import_module(f"benchmarks.{module}"), name)
    with threadpool_limits(1):
        benchmark(*[arguments.plots] * (module == "evaluations"))
