"""The check that a journal belongs to the problem at hand.

The start, the bounds and the constraints' limits are compared with the recorded ones. Then one
recorded call of each function is made again. More are made only if the answers differ, to see
whether noise explains that.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from astral_scipy._evaluation.replay import COMPLEX_STEP, VALUE, Entry, Replay
from astral_scipy._types import EPS, Array

# Another machine may sum in another order, which moves a result by this fraction of its terms.
ROUND_OFF, FLOAT32_ROUND_OFF = 1e4 * EPS, 100 * float(np.finfo(np.float32).eps)
# Starts and limits may be computed, by solves that magnify the round-off.
SAME_PROBLEM = 1e-9
# An inner solver that starts from its last solution is not exactly repeatable, although two calls
# in a row agree. Answers may differ by up to this fraction for that reason.
REPEATABILITY = 1e-6
# Noise explains a gap of up to NOISE_MULTIPLE times the range of SAMPLES values. With Gaussian
# noise, that refuses the right file about once in 10,000 times.
SAMPLES, NOISE_MULTIPLE = 5, 10.0
# Noise never explains a gap of this many times that range, so no more calls are spent on one.
BEYOND_NOISE = 1e3
USUAL_QUANTILE = 0.9  # It gives the size of an array's terms, and ignores a few wild trials.

PARTS = {"x0": "`x0`", "lower": "`bounds`", "upper": "`bounds`", "constraints": "`constraints`"}
ADVICE = "Delete the file, or choose another path, to start anew."

# This makes a recorded call again, and returns the answer of each function that the call ran.
Repeat = Callable[[Entry], dict[str, Array]]


def check_problem(replay: Replay) -> None:
    if replay.recorded_problem is None:
        raise replay.journal.error(f"is damaged: it does not name its problem. {ADVICE}")
    for part, argument in PARTS.items():
        given, recorded = replay.problem[part], replay.recorded_problem.get(part, np.empty(0))
        if given.shape != recorded.shape or not np.allclose(given, recorded, SAME_PROBLEM, 0):
            raise replay.journal.error(
                f"belongs to another problem, which differs in {argument}. {ADVICE}"
            )


class FunctionCheck:
    def __init__(self, replay: Replay, repeat: Repeat) -> None:
        self._replay, self._repeat = replay, repeat
        self._finite: dict[str, list[Entry]] = defaultdict(list)
        for entry in replay.entries:
            if math.isfinite(entry.value):
                self._finite[entry.name].append(entry)
        self._answers: dict[tuple[str, str], Array] = {}  # `fun` may give the gradient's too.

    def run(self, names: list[str]) -> None:
        """Check these functions in turn. `fun` comes first, as the others may need its state."""
        repeatable = [
            entry
            for entry in self._replay.entries
            if entry.name in names
            and entry.name != COMPLEX_STEP
            and self._replay.has_point(entry.point_key)
        ]
        point_key = _most_telling_point(repeatable)
        for name in names:
            entries = [entry for entry in repeatable if entry.name == name]
            there = [entry for entry in entries if entry.point_key == point_key]
            finite = [entry for entry in entries if math.isfinite(entry.value)]
            if chosen := there or finite or entries:
                self._check(chosen[-1])

    def _check(self, entry: Entry) -> None:
        recorded = self._replay.arrays(entry)["answer"]
        if (entry.name, entry.key) not in self._answers:
            self._answers |= {(name, entry.key): a for name, a in self._repeat(entry).items()}
        if (fresh := self._answers.get((entry.name, entry.key))) is None:
            return  # The function now returns what cannot be recorded, such as an operator.
        gap = _distance(fresh, recorded)
        if entry.name == VALUE:
            agrees = self._value_agrees(entry, fresh, gap)
        else:
            sizes = [other.value for other in self._finite[entry.name]] or [0.0]
            size = np.fmax(entry.value, np.quantile(sizes, USUAL_QUANTILE))
            allowed = max(REPEATABILITY, _round_off(recorded)) * size
            agrees = gap < math.inf and (gap <= allowed or self._is_noise(entry, fresh, gap))
        if not agrees:
            found = f"an answer that is off by {gap:.3g}"
            if entry.name == VALUE:
                found = f"{fresh.item()!r} in place of {entry.value!r}"
            raise self._replay.journal.error(
                f"belongs to another problem: at a recorded point, `{entry.name}` now gives "
                f"{found}. {ADVICE}"
            )

    def _value_agrees(self, entry: Entry, fresh: Array, gap: float) -> bool:
        if gap in (0, math.inf):
            return gap == 0
        entries, size = self._finite[VALUE], abs(entry.value)
        values = np.array([other.value for other in entries])
        round_off = _round_off(values)
        # The range of some values in a row is at least their noise. The least such range is also
        # the finest difference that the run has relied on so far.
        ranges = np.empty(0)
        if len(values) >= SAMPLES:
            ranges = np.ptp(sliding_window_view(values, SAMPLES), axis=1)
        finest = ranges.min() if ranges.size else 0.0
        if gap <= max(round_off * size, min(NOISE_MULTIPLE * finest, REPEATABILITY * size)):
            return True
        # Where f has cancelled to nearly zero, the round-off is that of its usual size. Two
        # objectives can both be that small at one point, so a usual value has to agree too.
        whole = [other for other in entries if self._replay.has_point(other.point_key)]
        usual = sorted(whole, key=lambda other: abs(other.value))[len(whole) // 2]
        if gap <= round_off * abs(usual.value):
            self._check(usual)
            return True
        place = entries.index(entry)
        nearby = ranges[max(place - SAMPLES + 1, 0) : place + 1]
        if nearby.size and 0 < BEYOND_NOISE * nearby.min() < gap:
            return False
        return self._is_noise(entry, fresh, gap)

    def _is_noise(self, entry: Entry, fresh: Array, gap: float) -> bool:
        """Return whether more calls at the same point scatter enough to explain the gap."""
        answers = [fresh]
        while len(answers) < SAMPLES:
            answers.append(self._repeat(entry).get(entry.name, fresh))
            spread = max(_distance(answers[-1], earlier) for earlier in answers[:-1])
            if spread == 0:
                return False
            if gap <= NOISE_MULTIPLE * spread < math.inf:
                return True
        return False


def _most_telling_point(entries: list[Entry]) -> str | None:
    """Return the key of the latest point at which f is finite and all the functions were called.

    The start tells little: many objectives agree at x = 0. For the same reason, a point with
    f = 0 is the last choice. The latest point also leaves the functions in the state that the next
    call expects.
    """
    names = defaultdict(set)
    for entry in entries:
        names[entry.point_key].add(entry.name)
    values = [e for e in reversed(entries) if e.name == VALUE and math.isfinite(e.value)]
    best = max(values, key=lambda e: (len(names[e.point_key]), e.value != 0), default=None)
    return None if best is None else best.point_key


def _round_off(numbers: Array) -> float:
    with np.errstate(all="ignore"):
        is_float32 = np.array_equal(numbers.astype(np.float32), numbers)
    return FLOAT32_ROUND_OFF if is_float32 else ROUND_OFF


def _distance(first: Array, second: Array) -> float:
    """Return the largest difference. It is inf if the shapes or the non-finite parts differ."""
    if first.shape != second.shape:
        return math.inf
    with np.errstate(all="ignore"):
        same = (first == second) | (np.isnan(first) & np.isnan(second))
        gap = float(np.where(same, 0.0, np.abs(first - second)).max(initial=0.0))
    return math.inf if math.isnan(gap) else gap
