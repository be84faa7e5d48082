"""Exceptions on their way from a worker process to the user, whether or not they pickle."""

import pickle
import traceback
from typing import Any, NamedTuple


class WorkerTraceback(Exception):
    """The cause of an exception from a worker. Its text shows where that was raised."""


class Failure(NamedTuple):
    """An exception as plain data, which always arrives."""

    pickled: bytes
    summary: str
    traceback: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        pickled = pickle.dumps(error) if survives(error, pickle) else b""
        summary = "".join(traceback.format_exception_only(error)).strip()
        return cls(pickled, summary, "".join(traceback.format_exception(error)))

    def exception(self) -> BaseException:
        try:
            return self._with_cause(pickle.loads(self.pickled))
        except Exception:
            return self.substitute()

    def substitute(self) -> BaseException:
        message = "A process of `workers` raised an exception that cannot be pickled"
        return self._with_cause(RuntimeError(f"{message}: {self.summary}"))

    def _with_cause(self, error: BaseException) -> BaseException:
        error.__cause__ = WorkerTraceback(f"\n{self.traceback}")
        return error


def survives(error: BaseException, pickler: Any) -> bool:
    """An exception may fail to pickle, or fail to load because its class needs other arguments."""
    try:
        return isinstance(pickler.loads(pickler.dumps(error)), BaseException)
    except Exception:
        return False
