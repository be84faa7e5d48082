"""The options that are `astral`'s own, and the model that they call for."""

from typing import Any, NamedTuple

from astral_scipy._astral import published
from astral_scipy._astral.block import BlockQuasiNewton, spare_places_pay
from astral_scipy._astral.newton import Newton
from astral_scipy._astral.preconditioned import Preconditioned, read_guess
from astral_scipy._astral.sparse_newton import SparseNewton
from astral_scipy._cores import usable_cores
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._derivatives.objective import Objective
from astral_scipy._derivatives.sparse_hessian import read_pattern
from astral_scipy._interface.options import Options, warn
from astral_scipy._interface.state import State
from astral_scipy._kernels.arithmetic import QuasiNewton, Team

# More pairs save evaluations, up to about twice as many as there are variables. The default is as
# many as keep the solver's own time below L-BFGS-B's, even on a problem where they save nothing.
LEAST_MEMORY, SMALL_MEMORY, MOST_MEMORY = 10, 30, 100
# Each step reads every pair. That takes as long as L-BFGS-B's step with this many pairs, plus this
# many entries (pairs times variables) for its fixed cost, but only while they fit in the cache.
AFFORDABLE_PAIRS, AFFORDABLE_ENTRIES, CACHED_ENTRIES = 32, 15_000, 200_000
# A step that meets bounds may spend this many multiplications on Gram matrices, on average: for
# each variable, and besides.
GRAM_WORK_PER_VARIABLE, GRAM_WORK = 300, 250_000
# This many entries cost little whatever the steps need, without bounds and with them.
CHEAP_ENTRIES, CHEAP_ENTRIES_IN_A_BOX = 10_000, 1_500


def default_memory(n: int) -> int:
    """Return the most pairs that plain L-BFGS keeps."""
    useful = min(max(2 * n, SMALL_MEMORY), MOST_MEMORY)
    affordable = min(AFFORDABLE_PAIRS + AFFORDABLE_ENTRIES // n, CACHED_ENTRIES // n)
    return max(min(useful, affordable), LEAST_MEMORY)


def cheap_memory(n: int, has_bounds: bool) -> int:
    """Return the pairs for a model that has a better source of curvature than pairs."""
    entries = CHEAP_ENTRIES_IN_A_BOX if has_bounds else CHEAP_ENTRIES
    return min(max(entries // n, LEAST_MEMORY), SMALL_MEMORY)


def default_model(n: int, always_interior: bool) -> QuasiNewton:
    model = QuasiNewton(n, default_memory(n), always_interior)
    model.matrix.vary_memory(cheap_memory(n, True), GRAM_WORK_PER_VARIABLE * n + GRAM_WORK)
    return model


NAMES = "maxcor", "variant", "subproblem", "warm_start", "hess_inv0", "hess_sparsity", "threads"


class Choices(NamedTuple):
    memory: int | None = None
    published: bool = False
    always_interior: bool = False
    earlier: State | None = None
    guess: Any = None
    pattern: Any = None
    team: Team | None = None

    @classmethod
    def read(cls, options: Options) -> "Choices":
        if not options.among(NAMES):
            return _DEFAULTS
        as_published = options.choice("variant", ("default", "published")) == "published"
        subproblem = options.choice("subproblem", ("auto", "interior-point"))
        earlier, guess, pattern = map(options.raw, ("warm_start", "hess_inv0", "hess_sparsity"))
        return cls(
            options.memory() or (published.MEMORY if as_published else None),
            as_published,
            as_published if subproblem is None else subproblem == "interior-point",
            None if earlier is None else State.read(earlier, options.n),
            None if guess is None else read_guess(guess, options.n),
            None if pattern is None else read_pattern(pattern, options.n),
            _read_team(options),
        )

    def _can_use_blocks(self, hessian: Hessian | None) -> bool:
        """A block is forgotten with its pair, so a short memory would waste it."""
        is_plain = hessian is None and self.guess is None and self.pattern is None
        return is_plain and not self.published and (self.memory or LEAST_MEMORY) >= LEAST_MEMORY

    def model(self, objective: Objective, hessian: Hessian | None) -> QuasiNewton:
        box = objective.box
        if spare_places_pay(objective) and self._can_use_blocks(hessian):
            memory = self.memory or default_memory(box.n)
            return BlockQuasiNewton(objective, box.n, memory, self.always_interior)
        shape = box.n, self.memory or cheap_memory(box.n, box.has_bounds()), self.always_interior
        if self.guess is None and self.pattern is None:
            if self.memory is None and not hessian:
                return default_model(box.n, self.always_interior)
            adaptive = not self.published
            return Newton(hessian, *shape, adaptive) if hessian else QuasiNewton(*shape, adaptive)
        name = "hess_inv0" if self.pattern is None else "hess_sparsity"
        rivals = {
            "`hess` or `hessp`": hessian is not None,
            "`hess_inv0`": self.pattern is not None and self.guess is not None,
            "variant='published'": self.published,
        }
        for rival in (rival for rival, given in rivals.items() if given):
            raise ValueError(f"`{name}` and {rival} each make the model; give only one of them.")
        if self.pattern is None:
            return Preconditioned(self.guess, *shape)
        if objective.differences is not None:
            raise ValueError("`hess_sparsity` needs `jac`: the Hessian comes from its differences.")
        return SparseNewton(self.pattern, *shape)


_DEFAULTS = Choices()


def _read_team(options: Options) -> Team | None:
    given = options.number("threads", least=-1)
    if given is not None and (given == 0 or given % 1 != 0):
        raise ValueError(f"`threads` must be a positive integer or -1, not {given:g}.")
    if given is None or given == 1:
        return None
    team = Team(int(given) if given > 0 else usable_cores(), options.n)
    if team.size < team.wanted:
        warn(f"Only {team.size} of the `threads` could be started here.", RuntimeWarning)
    return team if team.size > 1 else None
