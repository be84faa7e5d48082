"""The table of `--compare`, for 80 columns."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from astral_scipy._command.records import Outcome, Record
from astral_scipy._command.verdict import is_feasible
from astral_scipy._compat.methods import LBFGSB

WIDTH, CELLS = 80, (7, 7, 6, 7, 6, 6, 6, 7, 6, 5)
PLACE = WIDTH - sum(CELLS)  # A longer label takes a line of its own, above its figures.
ENDINGS = "lower", "level", "higher"


@dataclass
class Totals:
    calls: int = 0
    seconds: float = 0.0
    failures: int = 0
    infeasible: int = 0

    def add(self, outcome: Outcome) -> None:
        self.calls += outcome["calls"]
        self.seconds += outcome["seconds"]
        self.failures += not outcome["success"]
        self.infeasible += not (outcome["raised"] or is_feasible(outcome))


@dataclass
class Row:
    scipy: Totals = field(default_factory=Totals)
    ours: Totals = field(default_factory=Totals)
    ended: Counter[str] = field(default_factory=Counter)
    cut_short: int = 0  # our runs that raised an exception or ran out of time
    first_reason: str = ""

    def add(self, record: Record) -> None:
        self.scipy.add(record["scipy"])
        self.ours.add(record["ours"])
        self.ended[record["ended"]] += 1
        if record["ours"]["raised"]:
            self.cut_short += 1
            self.first_reason = self.first_reason or " ".join(record["ours"]["message"].split())

    def cells(self) -> list[str]:
        both = self.scipy, self.ours
        return [
            _count(self.ended.total()),
            *(_count(totals.calls) for totals in both),
            *(_seconds(totals.seconds) for totals in both),
            *(_count(self.ended[ending]) for ending in ENDINGS),
            *(_count(totals.failures) for totals in both),
        ]

    def notes(self) -> Iterator[str]:
        if self.cut_short:
            yield f"  {self.cut_short} of ours did not finish: {self.first_reason}"[:WIDTH]
        theirs, ours = self.scipy.infeasible, self.ours.infeasible
        if theirs or ours:
            yield f"  ended infeasible: {theirs} of SciPy's, {ours} of ours"

    def summary(self) -> str:
        ours, theirs = self.ours, self.scipy
        calls, time = ours.calls / max(theirs.calls, 1), ours.seconds / (theirs.seconds or 1)
        return (
            f"{calls:.2f}x the calls, {time:.2f}x the time; "
            f"{self.ended['lower']} lower, {self.ended['higher']} higher; "
            f"{ours.failures} failed, against {theirs.failures}."
        )


class Table:
    """A row for each place and pair of methods, and a summary for each pair."""

    def __init__(self) -> None:
        self.places: dict[tuple[str, str, str], Row] = defaultdict(Row)
        self._pairs: dict[tuple[str, str], Row] = defaultdict(Row)

    def add(self, record: Record) -> None:
        pair = record["method"], record["our_method"]
        self.places[(f"{record['file']}:{record['line']}", *pair)].add(record)
        self._pairs[pair].add(record)

    def lines(self) -> Iterator[str]:
        """SciPy's method is named unless every solve was L-BFGS-B's."""
        names_method = any(method != LBFGSB for method, _ in self._pairs)
        yield f"{'calls of f':>37}{'seconds':>12}{'ours ended':>17}{'failures':>14}"
        both = "SciPy", "ours"
        yield _line("called from", ["solves", *both, *both, *ENDINGS, *both])
        for (place, method, ours), row in sorted(self.places.items(), key=_costliest_first):
            label = f"{place} ({method}, {ours})" if names_method else place
            if len(label) > PLACE:
                yield label if len(label) <= WIDTH else "..." + label[3 - WIDTH :]
                label = ""
            yield _line(label, row.cells())
            yield from row.notes()
        for (method, ours), row in sorted(self._pairs.items(), key=_costliest_first):
            if names_method:
                yield f"Beside {method}:"
            yield f"{ours}: {row.summary()}"


def _costliest_first(item: tuple[object, Row]) -> float:
    return -item[1].scipy.seconds


def _line(place: str, cells: Iterable[str]) -> str:
    figures = "".join(f" {cell:>{width - 1}}" for cell, width in zip(cells, CELLS, strict=True))
    return f"{place:{PLACE}}{figures}"


def _count(number: int) -> str:
    if number < 10**4:
        return str(number)
    return f"{number / 1e3:.0f}k" if number < 10**6 - 500 else f"{number / 1e6:.3g}M"


def _seconds(seconds: float) -> str:
    decimals = 3 if seconds < 1 else 2 if seconds < 10 else 1 if seconds < 100 else 0
    return f"{seconds:.{decimals}f}"
