"""What the driver needs from a model of f."""

from typing import NamedTuple, Protocol

from astral_scipy._core.types import Array
from astral_scipy._kernels import Box, Point, Secant


class Step(NamedTuple):
    x: Array
    length: float  # the largest move, in units of the box's scale
    predicted: float  # the model's change in f


class Model(Protocol):
    @property
    def learns_from_rejections(self) -> bool:
        """Whether the gradient at a rejected trial is worth computing."""

    def reset(self, box: Box, point: Point, curvature: float) -> None:
        """Start anew, with this curvature in the scaled variables."""

    def step(self, box: Box, point: Point, radius: float, approach: float) -> Step:
        """Minimise the model within the radius, going at most `approach` of the way to a bound."""

    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        """Take in a trial."""
