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
from astral_scipy._kernels.arithmetic import Box, QuasiNewton, Team

# More pairs save evaluations, up to about 30. Within these limits, the default memory is as
# many as stay cheap: pairs times variables. In a box their cost grows with their square.
LEAST_MEMORY, MOST_MEMORY = 10, 30
CHEAP_HISTORY, CHEAP_HISTORY_IN_A_BOX = 10_000, 1_500


def default_memory(box: Box) -> int:
    history = CHEAP_HISTORY_IN_A_BOX if box.has_bounds() else CHEAP_HISTORY
    return min(max(history // box.n, LEAST_MEMORY), MOST_MEMORY)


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

    def model(self, objective: Objective, hessian: Hessian | None) -> QuasiNewton:
        box = objective.box
        shape = box.n, self.memory or default_memory(box), self.always_interior
        if self.guess is None and self.pattern is None:
            adaptive = not self.published
            # What is measured is forgotten with its pair, so a short memory would waste it.
            if adaptive and not hessian and shape[1] >= LEAST_MEMORY and spare_places_pay(objective):
                return BlockQuasiNewton(objective, *shape)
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
