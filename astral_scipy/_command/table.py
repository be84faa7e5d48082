"""The table of `--compare`, for 80 columns."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from astral_scipy._command.records import Outcome, Record

WIDTH, CELLS = 80, (7, 7, 6, 7, 6, 6, 6, 7, 6, 5)
PLACE = WIDTH - sum(CELLS)  # a longer place stands above its figures
ENDINGS = "lower", "level", "higher"


@dataclass
class Totals:
    calls: int = 0
    seconds: float = 0.0
    failures: int = 0

    def add(self, outcome: Outcome) -> None:
        self.calls += outcome["calls"]
        self.seconds += outcome["seconds"]
        self.failures += not outcome["success"]


@dataclass
class Row:
    scipy: Totals = field(default_factory=Totals)
    ours: Totals = field(default_factory=Totals)
    ended: Counter[str] = field(default_factory=Counter)
    cut_short: int = 0  # our runs that raised or ran away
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


class Table:
    def __init__(self, method: str) -> None:
        self._method, self._whole = method, Row()
        self.places: dict[tuple[str, int], Row] = defaultdict(Row)

    def add(self, record: Record) -> None:
        self.places[record["file"], record["line"]].add(record)
        self._whole.add(record)

    def lines(self) -> Iterator[str]:
        """The place where SciPy spent the most time comes first."""
        yield f"{'calls of f':>37}{'seconds':>12}{'ours ended':>17}{'failures':>14}"
        both = "SciPy", "ours"
        yield _line("called from", ["solves", *both, *both, *ENDINGS, *both])
        for (file, line), row in sorted(self.places.items(), key=lambda x: -x[1].scipy.seconds):
            place = f"{file}:{line}"
            if len(place) > PLACE:
                yield place if len(place) <= WIDTH else "..." + place[3 - WIDTH :]
                place = ""
            yield _line(place, row.cells())
            if row.cut_short:
                yield f"  {row.cut_short} of ours did not finish: {row.first_reason}"[:WIDTH]
        yield self._summary()

    def _summary(self) -> str:
        ours, theirs, ended = self._whole.ours, self._whole.scipy, self._whole.ended
        calls, time = ours.calls / max(theirs.calls, 1), ours.seconds / (theirs.seconds or 1)
        return (
            f"{self._method}: {calls:.2f}x the calls, {time:.2f}x the time; "
            f"{ended['lower']} lower, {ended['higher']} higher; "
            f"{ours.failures} failed, against {theirs.failures}."
        )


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
