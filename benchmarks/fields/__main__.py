"""Compare astral with L-BFGS-B, and with other releases, on ordinary problems from many fields.

A run is judged by the float64 f at the x that it returns. f_best is the lowest f known for the
instance, from every run and a careful polish; f_start is f at the family's cold start.

- A run is right if f - f_best <= max(1e-5 |f_best|, 1e-7 (f_start - f_best)). That bar is 1,000
  times higher for tol=1e-3, 10 times for float32, and 100 times for float32 without a gradient.
- Under a small budget, a run that claims no success is right unless it ends above the start.
- A run above the bar is at another minimum if a polish from there, with small perturbations, gains
  less than the bar and stays above it. It is neither right nor wrong. Any other run is wrong.
- A false success is wrong and claims success. A false failure is within the bar and claims none,
  with no budget set. "Alone wrong" is wrong where L-BFGS-B is right.
- Cost is the calls of fun over L-BFGS-B's. With a gradient, fun returns it too (jac=True).
"""

import argparse
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from astral_scipy import astral

from ..report import table
from .cases import HALVES, SETTINGS, applies, families, instance, start
from .judge import Verdict, best_value, judge
from .runs import ask, solve
from .store import remembered, stored

REFERENCE, CURRENT = "L-BFGS-B", "astral"
Case = tuple[str, int, str]
Verdicts = dict[Case, dict[str, Verdict]]


def starting_point(*case: str | int) -> list[float]:
    return start(*case).tolist()


def compare(cases: list[Case], releases: list[Path]) -> Verdicts:
    jobs = [(*case, remembered(starting_point, *case)) for case in cases]
    runs = {
        REFERENCE: [remembered(solve, REFERENCE, *job) for job in jobs],
        CURRENT: [solve(astral, *job) for job in jobs],
    }
    for release in releases:
        runs[str(release)] = stored(ask(release, None), jobs, partial(ask, release))
    points = defaultdict(list)
    for results in runs.values():
        for case, run in zip(cases, results, strict=True):
            points[case[:2]].append(run["x"])
    best = {key: best_value(*key, found) for key, found in points.items()}
    return {
        case: {name: judge(*case, results[i], best[case[:2]]) for name, results in runs.items()}
        for i, case in enumerate(cases)
    }


def cost(pairs: list[tuple[Verdict, Verdict]]) -> list[str]:
    if not pairs:
        return ["-", "-"]
    ratios = np.array([own.calls / reference.calls for own, reference in pairs])
    return [f"{np.exp(np.log(ratios).mean()):.2f}", f"{np.mean(ratios > 2):.1%}"]


def totals(rows: list[dict[str, Verdict]], solver: str) -> dict[str, object]:
    pairs = [(row[solver], row[REFERENCE]) for row in rows]
    both_right = [(own, reference) for own, reference in pairs if own.right and reference.right]
    cost_columns = ("calls, both right", "over 2x, both right", "calls, all", "over 2x, all")
    return {
        "solver": solver,
        "runs": len(pairs),
        "right": sum(own.right for own, _ in pairs),
        "other minimum": sum(own.other_minimum for own, _ in pairs),
        "false successes": sum(own.wrong and own.success for own, _ in pairs),
        "false failures": sum(own.false_failure for own, _ in pairs),
        "alone wrong": sum(own.wrong and reference.right for own, reference in pairs),
        **dict(zip(cost_columns, cost(both_right) + cost(pairs), strict=True)),
    }


def summarize(verdicts: Verdicts, by_setting: bool) -> None:
    groups = {"defaults": ["default", "default-nograd"], "all": list(SETTINGS)}
    if by_setting:
        groups |= {name: [name] for name in SETTINGS}
    lines = []
    for group, names in groups.items():
        if rows := [row for case, row in verdicts.items() if case[2] in names]:
            lines += [{"settings": group} | totals(rows, solver) for solver in rows[0]]
    table(list(lines[0]), [line.values() for line in lines])


def fault(row: dict[str, Verdict]) -> str | None:
    """The worst thing that the current solver does in this case."""
    own, limit = row[CURRENT], 2 * row[REFERENCE].calls
    if own.wrong:
        return "wrong, another right" if any(v.right for v in row.values()) else "wrong, none right"
    if own.false_failure:
        return "false failure"
    if own.calls > limit:
        cheap_and_right = any(v.right and v.calls <= limit for v in row.values())
        return "dear, another right" if cheap_and_right else "dear, cheaper ones not right"
    return None


def list_faults(verdicts: Verdicts) -> None:
    solvers = list(next(iter(verdicts.values())))
    lines = []
    for case, row in verdicts.items():
        if found := fault(row):
            cells = [f"{v.calls}, {v.excess:.1e}{' wrong' * v.wrong}" for v in row.values()]
            own = row[CURRENT]
            lines.append([found, *case, *cells, f"{own.bar:.1e}", own.message])
    columns = [f"{solver}: calls, excess" for solver in solvers]
    table(["fault", "family", "seed", "setting", *columns, "bar", "message"], sorted(lines))


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.fields",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--half", choices=HALVES, default="development")
    add("--seeds", type=int, default=3, metavar="N")
    add("--first-seed", type=int, default=0, metavar="K")
    add("--families", nargs="+", metavar="NAME")
    add("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    add("--against", nargs="+", type=Path, default=[], metavar="PATH_OR_PYTHON")
    add("--rows", action="store_true", help="list the runs where astral is wrong, fails or is dear")
    add("--by-setting", action="store_true", help="also summarize each setting")
    arguments = parser.parse_args()
    known = families(arguments.half)
    if unknown := set(arguments.families or ()) - set(known):
        parser.error(f"--families: {', '.join(sorted(unknown))} not in the {arguments.half} half")
    for release in arguments.against:
        if not (release.is_file() or (release / "astral_scipy").is_dir()):
            parser.error(f"--against: {release} is no interpreter and holds no astral_scipy")
    cases = [
        (family, seed, name)
        for family in arguments.families or known
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds)
        for name in arguments.settings
        if applies(instance(family, seed), SETTINGS[name])
    ]
    if not cases:
        parser.error("--families, --seeds and --settings leave nothing to run")
    with threadpool_limits(1), np.errstate(all="ignore"):
        verdicts = compare(cases, arguments.against)
    if arguments.rows:
        list_faults(verdicts)
    summarize(verdicts, arguments.by_setting)


if __name__ == "__main__":
    main()
