"""The counts and limits of one run, whoever calls the objective."""

from time import perf_counter
from typing import Any

from cython import Py_ssize_t
from cython.cimports.libc.math import INFINITY, isfinite

from astral_scipy._requests import Gradient, Request, Revisit, Round, Value
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Asking


class Evaluator:
    """Takes a solver from request to request, and each request from point to point.

    `request` is the next one that needs the user, or None once `status` is known, and `taken`
    counts its points that have been answered. A request that would break a limit is not passed
    on: the solver is thrown a Stop.
    """

    def __init__(self, combined: bool, maxfun: float, maxtime: float) -> None:
        """If `combined`, each value comes with its gradient."""
        self.combined, self.maxfun = combined, maxfun
        self.deadline = perf_counter() + maxtime if maxtime < INFINITY else INFINITY
        self.nfev = self.njev = self.taken = 0
        self.reserved = 0  # This many calls under `maxfun` are kept for a Revisit.
        self.request: Request | None = None
        self.status: Status | None = None
        self.solver: Any = None
        self.latest: Array | None = None  # The latest call was at or near this point.
        # A gradient that came with a value is held, with its point, until it is asked for.
        self.held_x: Array | None = None
        self.held_gradient: Array | None = None
        self.lowest_x: Array | None = None  # Of all `Value` requests, this one gave the least f.
        self.lowest_f: float = INFINITY

    def start(self, solver: Asking[Status]) -> None:
        self.solver = solver
        self.advance(None, None)

    def take(self, f: float, g: Array | None = None) -> None:
        """Answer the next point. If values come with gradients, give both, whichever was asked."""
        request = self.request
        assert request is not None
        self.nfev += self.calls_fun(request)
        self.njev += self.combined or (
            request.wants_gradients and (type(request) is not Round or isfinite(f))
        )
        reply = request.record(self.taken, f, g)
        if -INFINITY < f < self.lowest_f and type(request) is Value:
            self.lowest_x, self.lowest_f = request.x, f
        self.taken += 1
        if self.taken < request.size:
            return
        self.latest = request.near
        if g is not None and not request.wants_gradients:
            self.held_x, self.held_gradient = request.x, g
        self.advance(reply, None)

    def forget_lowest(self) -> None:
        self.lowest_x, self.lowest_f = None, INFINITY

    def note_trial(self, x: Array, f: float) -> None:
        """Take in a Value that went ahead, and may never be asked for."""
        if -INFINITY < f < self.lowest_f:
            self.lowest_x, self.lowest_f = x, f

    def is_late(self) -> bool:
        return self.deadline < INFINITY and perf_counter() > self.deadline

    def time_out(self) -> None:
        self.stop(Status.MAXTIME)

    def skip(self) -> None:
        """Go past a `request` whose answer means nothing, without counting it."""
        self.advance(None, None)

    def stop(self, limit: Status) -> None:
        """Give up the rest of `request`."""
        self.latest = None
        self.advance(None, limit)

    def calls_fun(self, request: Request) -> bool:
        """Return whether the request's points count in `nfev`."""
        return self.combined or type(request) is not Gradient

    def close(self) -> None:
        """Let go of the solver, and of all that it holds."""
        self.solver = self.request = self.latest = self.held_x = self.held_gradient = None

    def advance(self, reply: object, limit: Status | None) -> None:
        """Give the solver its reply, or a Stop, and run it until a request needs the user."""
        self.request, self.taken = None, 0
        while True:
            try:
                request: Request = (
                    self.solver.send(reply) if limit is None else self.solver.throw(Stop(limit))
                )
            except StopIteration as finished:
                self.status = finished.value
                self.close()
                return
            reply = limit = None
            assert request.size
            calls: Py_ssize_t = request.size if self.calls_fun(request) else 0
            reserved: Py_ssize_t = 0 if type(request) is Revisit else self.reserved
            if type(request) is Gradient and request.x is self.held_x:
                reply = self.held_gradient
                self.held_x = self.held_gradient = None
            elif type(request) is Revisit and request.x is self.latest:
                pass
            elif self.nfev + calls + reserved > self.maxfun:
                limit = Status.MAXFUN
            elif self.nfev and calls and self.is_late():  # A result needs one value.
                limit = Status.MAXTIME
            else:
                self.request = request
                self.latest = self.held_x = self.held_gradient = None  # This frees their storage.
                return
