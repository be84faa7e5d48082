"""The calls in a journal, found by their arguments, and handed out once each."""

import hashlib
import math
import threading
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from astral_scipy._evaluation.journal import Journal, Record
from astral_scipy._types import Array

# These are the names of records. All but the last two are those of the user's functions.
VALUE, COMPLEX_STEP, GRADIENT, HESSIAN, PRODUCT = "fun", "fun.imag", "jac", "hess", "hessp"
PROBLEM, RESTART = "problem", "restart"
KEY_BYTES = 16  # A SHA-256 is cut to this, at which no two points will ever share a key.


def key_of(*arguments: Any) -> str:
    """Return the hashes of some vectors, joined by colons. The first is that of x."""
    vectors = (np.ascontiguousarray(a, "<c16" if np.iscomplexobj(a) else "<f8") for a in arguments)
    return ":".join(hashlib.sha256(v.data).digest()[:KEY_BYTES].hex() for v in vectors)


@dataclass(slots=True)
class Entry:
    """What is kept in memory of one recorded call. Its arrays stay on disk."""

    name: str
    key: str
    offset: int
    value: float  # This is f or, for another function, the largest magnitude that it returned.
    is_replayed: bool = False

    @property
    def point_key(self) -> str:
        return self.key.partition(":")[0]


class Replay:
    """Each record answers one call, in the order written, because a noisy f gives a new value
    each time. A run with a journal therefore makes the same calls as a run without one.
    """

    def __init__(self, journal: Journal, problem: dict[str, Array]) -> None:
        """`problem` holds the arrays that define the problem, with `x0`, `lower` and `upper`."""
        self.journal, self.problem = journal, problem
        self._lock = threading.Lock()  # The threads of `workers` add their own records.
        self._is_open = True
        self._load()

    def _load(self) -> None:
        self.entries: list[Entry] = []
        self.recorded_problem: dict[str, Array] | None = None
        self.restart_point: Array | None = None
        self._offsets_of_points: dict[str, int] = {}
        self._written_points: set[str] = set()
        self._candidates: list[Entry] = []  # These are values in the box, since the last restart.
        for offset, record in self.journal.scan():
            if record.name == PROBLEM:
                self.recorded_problem = record.arrays
            elif record.name == RESTART:
                self.restart_point, self._candidates = record.arrays["x"], []
            elif "answer" in record.arrays:
                self._index(offset, record)
        self._waiting: dict[tuple[str, str], list[Entry]] = defaultdict(list)
        for entry in reversed(self.entries):
            self._waiting[entry.name, entry.key].append(entry)

    def _index(self, offset: int, record: Record) -> None:
        answer, x = record.arrays["answer"], record.arrays.get("x")
        value = answer.item() if record.name == VALUE else np.abs(answer).max(initial=0.0)
        entry = Entry(record.name, record.key, offset, float(value))
        self.entries.append(entry)
        if x is not None:
            self._offsets_of_points[entry.point_key] = offset
            if record.name == VALUE and math.isfinite(value) and self._is_in_box(x):
                self._candidates.append(entry)

    def _is_in_box(self, x: Array) -> bool:
        if x.shape != self.problem["x0"].shape:
            return False
        return bool(np.all((self.problem["lower"] <= x) & (x <= self.problem["upper"])))

    def close(self) -> None:
        with self._lock:
            self._is_open = False
            self.journal.close()

    def take(self, name: str, key: str) -> Entry | None:
        if not (waiting := self._waiting.get((name, key))):
            return None
        waiting[-1].is_replayed = True
        return waiting.pop()

    def arrays(self, entry: Entry) -> dict[str, Array]:
        with self._lock:
            return self.journal.read(entry.offset).arrays

    def has_point(self, key: str) -> bool:
        return key in self._offsets_of_points or key in self._written_points

    def point(self, entry: Entry) -> Array:
        with self._lock:
            return self.journal.read(self._offsets_of_points[entry.point_key]).arrays["x"]

    def add(self, records: list[Record]) -> None:
        """A thread that finishes its call after the run has ended adds nothing."""
        with self._lock:
            if self._is_open:
                self.journal.append(records)
                self._written_points.update(
                    record.key.partition(":")[0] for record in records if "x" in record.arrays
                )

    def better_point(self) -> Array | None:
        """Return the best recorded point, if the replay has not reached one that is as good."""
        reached = min((e.value for e in self._candidates if e.is_replayed), default=math.inf)
        best = min(self._candidates, key=lambda entry: entry.value, default=None)
        return self.point(best) if best is not None and best.value < reached else None

    def restart_at(self, x: Array) -> None:
        """Make x the start of this run and of later ones, to which all records are new again."""
        self.add([Record(RESTART, "", {"x": x})])
        self._load()
