"""What the driver needs from a model of f."""

from typing import Protocol, TypeAlias

from astral_scipy._core.types import Array
from astral_scipy._kernels import Box, Point, Secant

AT_RADIUS = 0.99  # a step this close to the radius was cut by it

# The trial point; the largest move, in units of the box's scale; the model's change in f.
Step: TypeAlias = tuple[Array, float, float]


class Model(Protocol):
    learns_from_rejections: bool  # whether the gradient at a rejected trial is put to use
    diagonal: Array  # a multiple of a positive diagonal that approximates the Hessian

    def reset(self, box: Box, curvature: float) -> None:
        """Start anew, with this curvature in the scaled variables."""

    def step(self, box: Box, point: Point, radius: float, approach: float) -> Step:
        """Minimise the model within the radius, going at most `approach` of the way to a bound."""

    def secant(self, point: Point, trial: Point) -> Secant:
        """Measure a trial, with whatever `learn` will need."""

    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        """Take in a trial."""
