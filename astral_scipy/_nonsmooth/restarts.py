"""The outer loop of every method for kinks: descend, and start again while that gains."""

from abc import ABC, abstractmethod

from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import RESTART_GAIN
from astral_scipy._nonsmooth.search import shorten_differences
from astral_scipy._status import Trigger
from astral_scipy._types import Asking


class KinkMethod(ABC):
    """A model built across kinks can stop short of the minimum, which a new model then shows."""

    def __init__(self, state: IterationState) -> None:
        self._state, self._objective = state, state.objective

    def iterate(self, monitor: object) -> Asking[Trigger]:
        """Run to the end. The `monitor` goes unused, for its tests assume that f is smooth."""
        state, earlier = self._state, None
        shorten_differences(state)
        while True:
            before = state.point.f
            trigger = yield from self.descend()
            if trigger not in (Trigger.MINIMUM_AT_KINK, Trigger.STALL_AT_KINK):
                return trigger
            has_gained = before - state.point.f > RESTART_GAIN * state.least_gain()
            if not (yield from self.needs_restart(trigger, has_gained)):
                return Trigger.MINIMUM_AT_KINK if earlier is Trigger.MINIMUM_AT_KINK else trigger
            self.restart()
            earlier = trigger

    @abstractmethod
    def descend(self) -> Asking[Trigger]:
        """Take steps with the present model, until it has no more to offer or a limit is met."""

    @abstractmethod
    def needs_restart(self, trigger: Trigger, has_gained: bool) -> Asking[bool]:
        """Whether a descent that ended in this way must be confirmed by a new model."""

    @abstractmethod
    def restart(self) -> None:
        """Drop the model."""
