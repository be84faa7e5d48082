# The counts and limits of one run, whoever calls the objective.

from time import perf_counter


@cython.final
cdef class Evaluator:
    """Takes a solver from request to request.

    `request` is the next one that needs the user, or None once `status` is known. A
    request that would break a limit is not passed on: the solver is thrown a Stop.
    """

    cdef readonly Request request
    cdef readonly object status
    cdef readonly Py_ssize_t nfev
    cdef readonly bint combined  # whether each value comes with its gradient
    cdef object solver
    cdef public double maxfun
    cdef double deadline
    cdef object latest  # the point that the latest call was near
    cdef object held_x, held_gradient

    def __init__(self, bint combined, double maxfun, double maxtime):
        self.combined, self.maxfun = combined, maxfun
        self.deadline = perf_counter() + maxtime if maxtime < INFINITY else INFINITY

    def start(self, solver):
        self.solver = solver
        self.advance(None, None)

    cpdef answer(self, reply, gradient=None):
        """Answer `request`. If values come with gradients, give both, whichever was asked."""
        cdef Request request = self.request
        self.nfev += self.calls(request)
        self.latest = request.near
        if gradient is not None:
            if type(request) is Gradient:
                reply = gradient
            else:
                self.held_x, self.held_gradient = request.x, gradient
        self.advance(reply, None)

    def interrupt(self, status, Py_ssize_t calls=0):
        """Give up `request`, after this many of its calls."""
        self.nfev += calls
        self.latest = None
        self.advance(None, status)

    cpdef bint is_late(self) except -1:
        return self.deadline < INFINITY and perf_counter() > self.deadline

    def close(self):
        """Let go of the solver, and of all that it holds."""
        self.solver = self.request = self.latest = self.held_x = self.held_gradient = None

    cdef advance(self, reply, limit):
        cdef Request request
        self.request = None
        while True:
            try:
                request = (self.solver.send(reply) if limit is None
                           else self.solver.throw(Stop(limit)))
            except StopIteration as finished:
                self.status = finished.value
                self.close()
                return
            reply = limit = None
            if type(request) is Gradient and request.x is self.held_x:
                reply = self.held_gradient
                self.held_x = self.held_gradient = None
            elif type(request) is Revisit and request.x is self.latest:
                pass
            elif self.nfev + self.calls(request) > self.maxfun:
                limit = Status.MAXFUN
            elif self.nfev and self.calls(request) and self.is_late():  # one value is reported
                limit = Status.MAXTIME
            else:
                self.request = request
                self.latest = self.held_x = self.held_gradient = None  # to free their storage
                return

    cdef Py_ssize_t calls(self, Request request) except -1:
        """How many calls of f the request takes."""
        if type(request) is AxisValues:
            return len((<AxisValues>request).indices)
        if type(request) is Points:
            return len(request.x)
        return 1 if self.combined or type(request) is not Gradient else 0
