"""What `disp` and `iprint` show: a table, or a live line."""

import shutil
import sys
from time import perf_counter
from typing import Any, NamedTuple

# A throttled table prints every iteration up to this one, every tenth up to ten times it, and so
# on.
ROWS_PER_DECADE = 20
# A line is printed after this many seconds, so that a slow run shows that it is alive.
LONGEST_SILENCE = 5.0
# Where no line can be redrawn, a batch reports its progress in this many lines.
BATCH_LINES = 10


class Row(NamedTuple):
    nit: int
    nfev: int
    fun: float
    optimality: float


class Table:
    """Prints every so many rows, or only the last if `every` is 0."""

    def __init__(self, every: int, throttle: bool) -> None:
        self._every, self._throttle = every, throttle
        self._printed: Row | None = None
        self._printed_at = 0.0

    def show(self, row: Row) -> None:
        if self._every and self._is_due(row.nit):
            self._print(row)

    def finish(self, row: Row, message: str) -> None:
        if self._printed is None or self._printed[:2] != row[:2]:
            self._print(row)
        print(message, flush=True)

    def close(self) -> None:
        """A table holds nothing open."""

    def _is_due(self, nit: int) -> bool:
        if not self._throttle:
            return nit % self._every == 0
        every: int = 10 ** (len(str(nit // ROWS_PER_DECADE * 10)) - 1)
        return nit % every == 0 or perf_counter() - self._printed_at > LONGEST_SILENCE

    def _print(self, row: Row) -> None:
        if self._printed is None:
            print(f"{'iter':>7} {'nfev':>9} {'f':>22} {'optimality':>11}")
        print(f"{row.nit:7d} {row.nfev:9d} {row.fun:22.14e} {row.optimality:11.3e}", flush=True)
        self._printed, self._printed_at = row, perf_counter()


class LiveLine:
    """One line, redrawn in place. Where it cannot be, only a line now and then is printed."""

    def __init__(self) -> None:
        self._tqdm, self._live = _import_tqdm(), _can_redraw()
        self._bar: Any = None  # It is made at the first row, once all arguments have been checked.
        self._started = self._printed_at = perf_counter()

    def show(self, row: Row) -> None:
        if not self._live:
            if not row.nit or perf_counter() - self._printed_at > LONGEST_SILENCE:
                self._print(row)
        elif self._bar is None:
            self._bar = self._tqdm(
                desc=_describe(row), bar_format="{desc} [{elapsed}]", **_placement()
            )
        else:
            self._bar.set_description_str(_describe(row), refresh=False)
            self._bar.update()

    def finish(self, row: Row, message: str) -> None:
        if self._live:
            self.show(row)
        else:
            self._print(row)
        self.close()
        print(message, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _print(self, row: Row) -> None:
        self._printed_at = perf_counter()
        elapsed = self._tqdm.format_interval(self._printed_at - self._started)
        print(f"{_describe(row)} [{elapsed}]", flush=True)


class FitCounter:
    """A live count of a batch's finished fits or, where it cannot be redrawn, a few lines."""

    def __init__(self, total: int) -> None:
        tqdm, self._total, self._finished = _import_tqdm(), total, 0
        self._bar = tqdm(total=total, unit="fit", **_placement()) if _can_redraw() else None

    def count(self) -> None:
        self._finished += 1
        if self._bar is not None:
            self._bar.update()
        elif self._finished * BATCH_LINES % self._total < BATCH_LINES:
            print(f"{self._finished}/{self._total} fits", flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _import_tqdm() -> Any:
    try:
        from tqdm import tqdm  # Unlike tqdm.auto, this needs no widgets in a notebook.
    except ImportError as error:
        raise ImportError("`disp='bar'` needs tqdm: run `pip install tqdm`.") from error
    return tqdm


def _can_redraw() -> bool:
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(sys.stdout, "isatty") and sys.stdout.isatty())


def _placement() -> dict[str, Any]:
    """Return tqdm's arguments. By itself it draws nothing in a terminal of unknown size."""
    columns, rows = shutil.get_terminal_size()
    return {"file": sys.stdout, "miniters": 1, "ncols": columns - 1, "nrows": rows}


def _describe(row: Row) -> str:
    return f"iter {row.nit}, nfev {row.nfev}, f {row.fun:.8e}, optimality {row.optimality:.1e}"
