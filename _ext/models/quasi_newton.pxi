# The L-BFGS model: its steps, by the cheap ways first, and the trials that it learns from.

cdef enum:
    # Active-set passes can cycle, and more of them save no evaluations. With few variables they
    # cost far less than the interior-point kernel, which follows if they do not settle.
    PASSES = 3
    PASSES_IF_FEW = 8
    FEW_VARIABLES = 200
# The passes have settled once clipping changes the step by this little, in the model's
# squared norm and relative to the decrease. At 1 the clipped step keeps half the decrease,
# which costs few evaluations; where a pass costs nothing, it may as well keep more.
cdef double SETTLED = 1.0, SETTLED_IF_FEW = 0.1, EXACT = 1e-12

cdef double POSITIVE = 1e-14  # A curvature s'y below this fraction of |s|'|y| is round-off.
# A step without positive curvature was too short. Only skipping it would leave the next
# ones as short, so the whole model is softened.
cdef double SOFTENING = 0.25
# A trial that rises this many times more than it should have fallen is too far away to
# say much about f here, unless f is quadratic all the way to it.
cdef double WILD = 3, QUADRATIC = 1e-3
# Above this misfit to a quadratic, the Hessian is changing too fast for a long memory.
cdef double CHANGING = 0.03


cdef class Model:
    """What the trust-region iteration asks of a model. `QuasiNewton` says what each part does."""

    cpdef reset(self, Box box, double curvature):
        raise NotImplementedError

    cpdef tuple step(self, Box box, Point point, double radius, double approach):
        raise NotImplementedError

    cpdef Secant secant(self, Point point, Point trial):
        raise NotImplementedError

    cpdef learn(self, Secant secant, double change, double predicted, bint accepted):
        raise NotImplementedError

    cpdef tuple uphill(self, Secant secant):
        raise NotImplementedError


cdef class QuasiNewton(Model):
    """With `adaptive` off this is the paper's model: plain pairs, and a scalar diagonal.

    Models that know more about f derive from this one, and fall back on it.
    """

    cdef readonly CompactBFGS matrix
    cdef readonly InteriorPoint kernel  # It holds eight vectors, so it is made when needed.
    cdef BoxQP qp
    cdef bint always_interior

    def __init__(self, Py_ssize_t n, Py_ssize_t memory, bint always_interior, bint adaptive=True):
        self.matrix = CompactBFGS(n, memory, adaptive)
        self.qp, self.adaptive, self.always_interior = BoxQP(self.matrix), adaptive, always_interior

    cpdef reset(self, Box box, double curvature):
        """Start anew, with this curvature in the scaled variables."""
        self.matrix.forget()
        self.matrix.diagonal.reset(box, curvature)

    cpdef tuple step(self, Box box, Point point, double radius, double approach):
        """Minimise the model within the radius, going at most `approach` of the way to a bound.

        Return the trial point, the largest move in units of the scale, and the model's change.
        """
        # Clipping the step to the radius would take it out of the span of the gradients. So
        # it is shortened as a whole, until a learnt diagonal has left that span anyway.
        cdef bint whole = self.adaptive and not self.matrix.diagonal.is_learnt
        self.qp.pose(box, point, INFINITY if whole else radius, approach)
        self.solve(point)
        charge(&self.matrix.budget, self.qp.system.multiplications, self.matrix.count)
        self.qp.system.multiplications = 0
        x, length = box.moved(point, self.qp.z, 1.0)
        if not (whole and length > radius):
            return x, length, self.qp.value
        cdef double t = radius / length, slope = dot(point.gs, self.qp.z, box.n)
        x = None  # This lets the next line use its storage again.
        x, length = box.moved(point, self.qp.z, t)
        return x, length, t * slope + t * t * (self.qp.value - slope)

    cpdef Secant secant(self, Point point, Point trial):
        """Return a Secant that has measured what `learn` needs."""
        return self.matrix.secant(point, trial)

    cpdef tuple uphill(self, Secant secant):
        """Return inv(D) y on the trial's free set, and its product with y.

        If the step has left the floor of a narrow valley, y points mostly across the valley.
        """
        cdef Diagonal diagonal = self.matrix.diagonal
        direction = empty(diagonal.n)
        cdef double* out = writable(direction, secant.point.n)
        cdef Ends ends = ends_of(secant, 0)
        cdef double slope = 0
        cdef Py_ssize_t i
        for i in range(diagonal.n):
            out[i] = change_at(ends, i) / diagonal.level / diagonal.shape(i)[0]
            out[i] *= secant.trial.frees[i]
            slope += out[i] * change_at(ends, i)
        return direction, slope

    cpdef learn(self, Secant secant, double change, double predicted, bint accepted):
        cdef bint positive = secant.curvature > POSITIVE * secant.magnitude
        cdef double misfit = fabs(secant.misfit(change))
        if not self.adaptive:
            if positive:
                self.matrix.update(secant)
        elif not positive:
            if accepted:
                self.matrix.soften(SOFTENING)
        elif change <= -WILD * predicted or misfit < QUADRATIC:
            self.matrix.quadratic_steps += 1
            if not misfit < QUADRATIC:
                self.matrix.quadratic_steps = 0
            if misfit > CHANGING:
                self.matrix.drop_oldest(outdated(self.matrix.budget, self.matrix.count))
            self.matrix.update(secant, secant.stretch(change, accepted))

    cdef solve(self, Point point):
        cdef bint few = point.n <= FEW_VARIABLES
        cdef double settled = SETTLED_IF_FEW if few else SETTLED
        cdef Py_ssize_t passes = PASSES_IF_FEW if few else PASSES
        if self.always_interior:
            active_set_passes(self.qp, 1, EXACT)  # The clipped direct step sets the kernel's scale.
        elif active_set_passes(self.qp, passes, settled) or self.gains_enough(point):
            return
        self.kernel = self.kernel or InteriorPoint(self.qp)
        self.kernel.solve()
        self.kernel.snap()
        # A solve on the face that the kernel has identified makes the step exact.
        if not active_set_passes(self.qp, PASSES, EXACT, True):
            self.kernel.snap()
            self.measure()

    cdef bint gains_enough(self, Point point) except -1:
        """Whether the step does as well as the projected gradient step of the paper's Lemma 1."""
        cdef double slope, curvature
        slope, curvature = self.qp.along(self.qp.gradient_step())
        cdef double t = min(-slope / curvature, 1.0) if curvature > 0 else 1.0
        cdef double least = -t * slope - t * t * curvature / 2
        self.measure()
        # A gradient that rounding x would explain is not worth an exact solve.
        return -self.qp.value >= least or least <= DBL_EPSILON * point.sensitivity

    cdef measure(self):
        """Set `qp.value` to the model's change along the step."""
        slope, curvature = self.qp.along(self.qp.step)
        self.qp.value = slope + curvature / 2
