"""The command's last lines, on the solves that it did not reach."""

import textwrap
from pathlib import Path

from astral_scipy._command import records
from astral_scipy._command.inside import Plan
from astral_scipy._command.table import WIDTH
from astral_scipy._compat.replace import ADAPTERS

SETULB = "setulb"  # L-BFGS-B's compiled routine, whose solves are counted under this name
MOST_LISTED = 4  # The names of more methods might not fit on a line.


def lines(plan: Plan) -> list[str]:
    counts, sentences = records.count_left_alone(plan["folder"]), []
    if not (Path(plan["folder"], records.REACHED).exists() or counts[SETULB]):
        more = ", and none that --also names" if len(plan["chosen"]) > 1 else ""
        sentences.append(f"astral_scipy: the program made no L-BFGS-B call{more}.")
    if total := counts.total():
        listed = ", ".join(f"{count} {_described(name)}" for name, count in counts.most_common())
        sentences.append(f"astral_scipy: left {total} solve{'s' * (total > 1)} alone: {listed}.")
    methods = [name for name, _ in counts.most_common() if name != SETULB]
    swappable = [name for name in methods if name in ADAPTERS and not plan["compare"]]
    if swappable:
        sentences.append(f"To swap: --also {','.join(swappable)}")
    if len(swappable) < len(methods):
        listed = ",".join(methods) if len(methods) <= MOST_LISTED else "all"
        sentences.append(f"To compare: --compare --also {listed}")
    if counts[SETULB]:
        sentences.append(
            "A library drives SciPy's private setulb itself, so --also cannot reach it."
        )
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return [line for sentence in sentences for line in wrapper.wrap(sentence)]


def _described(name: str) -> str:
    return "L-BFGS-B through setulb" if name == SETULB else name
