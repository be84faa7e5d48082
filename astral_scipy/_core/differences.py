"""Finite-difference gradients that stay in the box and adapt their steps to f."""

import numpy as np

from astral_scipy._core.options import Settings
from astral_scipy._core.quiet import quietly
from astral_scipy._core.sampling import Sampler, as_value
from astral_scipy._core.types import EPS, Array, Indices, Mask
from astral_scipy._kernels import Box, Point, Secant

# Relative steps that balance round-off against truncation.
FORWARD_STEP = EPS ** (1 / 2)
CENTRAL_STEP = EPS ** (1 / 3)
COMPLEX_STEP = 1e-20  # nothing is subtracted, so there is no round-off to balance

# Changes in f, in units of its noise.
FORWARD_LOST = 30.0  # below this a forward difference has hardly a digit
CENTRAL_LOST = 1e3  # a central difference is widened until it has three
AMPLE = 1e9  # above this a step is longer than it need be

WIDEST = 0.1  # of a variable's size: a wider difference says nothing about x
FORWARD_RESOLVES = 100.0  # the least useful move, in difference steps
NARROWEST = 1e-10  # relative to x; a step must keep some digits when it is added to x
STAND_IN = 1e3  # a rise of this many times f, on one side only, stands for "undefined"
ROUNDS, RESIZE = 8, 100.0  # of resizing for one gradient, and the largest factor in each


class Differences:
    """Forward differences, and central ones wherever those are lost in the noise."""

    def __init__(self, sampler: Sampler, box: Box, typical: Array, settings: Settings) -> None:
        self._sampler, self._typical = sampler, typical
        self._lower = np.broadcast_to(box.lower, box.n)
        self._upper = np.broadcast_to(box.upper, box.n)
        self._movable = np.flatnonzero(self._lower < self._upper)
        self.complex = settings.finite_diff == "cs"
        self.central = settings.finite_diff == "3-point"
        self.widest = WIDEST
        self._error, self._shortest, self._latest, self._unnoticed = np.zeros((4, box.n))

        # A step is the larger of a part that follows |x| and a floor that adapts.
        relative, absolute = settings.finite_diff_rel_step, settings.eps
        self._given = absolute is not None or relative is not None
        steps = np.tile([FORWARD_STEP, CENTRAL_STEP], (box.n, 1))
        # In a box that is narrow beside x, it is the box that shows the scale.
        with np.errstate(all="ignore"):
            steps *= np.clip((self._upper - self._lower) / typical, 1e-5, 1.0)[:, None]
        if relative is not None:
            steps[:, int(self.central)] = relative
        self._forward_relative, self._central_relative = steps.T.copy()
        self._forward_floor, self._central_floor = steps.T * typical
        if absolute is not None and relative is None:
            (self._central_floor if self.central else self._forward_floor)[:] = absolute
            (self._central_relative if self.central else self._forward_relative)[:] = 4 * EPS
        self._shrinkable = not (self._given and self.central)

    def gradient(self, x: Array, f: float) -> Array:
        g = np.zeros_like(x)
        self._error[:] = 0
        todo = self._movable
        if todo.size and self.complex:
            g[todo] = self._complex(x, todo)
            return g
        if todo.size and not self.central:
            g[todo], lost = self._forward(x, f, todo)
            self.central = bool(2 * lost.sum() > todo.size)
            todo = todo[lost]
        for _ in range(ROUNDS):
            if not todo.size:
                break
            slopes, resized = self._central(x, f, todo)
            g[todo] = np.where(np.isfinite(slopes) | (g[todo] == 0), slopes, g[todo])
            todo = todo[resized]
        return g

    def widen(self, lower: Array, upper: Array) -> None:
        """Let differences use a larger box. Fixed variables stay fixed."""
        self._lower, self._upper = lower, upper

    def resolves(self, secant: Secant) -> bool:
        """Whether the change in the gradient over this step stands out from its errors.

        If it does not, forward differences have reached their limit, and turn central.
        """
        if self.central or self.complex:
            return True
        self.central = not (np.abs(secant.trial.x - secant.point.x) > self._shortest).any()
        return not self.central

    def vanishes(self, point: Point) -> bool:
        """Whether the latest gradient, at `point`, is zero to within its own error."""
        return self.central and bool((np.abs(point.g) <= self._error)[point.free].all())

    def _complex(self, x: Array, todo: Indices) -> Array:
        steps = COMPLEX_STEP * np.maximum(np.abs(x), self._typical)[todo]
        values = self._sampler.along_axes(x.astype(complex), todo, x[todo] + 1j * steps)
        if not any(map(np.iscomplexobj, values)):
            raise ValueError("`finite_diff='cs'` needs a `fun` that carries complex x through.")
        with np.errstate(all="ignore"):
            return np.asarray(np.array([as_value(np.imag(value)) for value in values]) / steps)

    def _changes(self, x: Array, f: float, todo: Indices, steps: Array) -> tuple[Array, Array]:
        """The steps as rounded into the box, and the changes in f along them."""
        entries = np.clip(x[todo] + steps, self._lower[todo], self._upper[todo])
        values = np.array([as_value(v) for v in self._sampler.along_axes(x, todo, entries)])
        self._sampler.note_precision(f, values)
        with np.errstate(all="ignore"):
            return entries - x[todo], values - f

    def _room(self, x: Array, todo: Indices) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            return x[todo] - self._lower[todo], self._upper[todo] - x[todo]

    def _forward(self, x: Array, f: float, todo: Indices) -> tuple[Array, Mask]:
        steps = np.maximum(self._forward_relative * np.abs(x), self._forward_floor)[todo]
        below, above = self._room(x, todo)
        steps = np.where((above >= steps) | (above >= below), steps, -steps)
        steps, changes = self._changes(x, f, todo, steps)
        # A pair has the errors of two gradients, and the earlier may have used longer steps.
        self._shortest[todo] = FORWARD_RESOLVES * np.maximum(np.abs(steps), self._latest[todo])
        self._latest[todo] = np.abs(steps)
        noise, signal = self._sampler.noise(f), np.abs(changes)
        if noise and not self._given:
            self._forward_floor[todo[signal > AMPLE * noise]] /= 10
        with np.errstate(all="ignore"):
            slopes = changes / steps
        plausible = np.isfinite(slopes) & (signal < (STAND_IN * abs(f) or np.inf))
        return slopes, ~(plausible & (signal > FORWARD_LOST * noise))

    def _central(self, x: Array, f: float, todo: Indices) -> tuple[Array, Mask]:
        """Slopes of parabolas through three points, and which steps had to be resized."""
        size = np.abs(x[todo])
        least = self._central_relative[todo] * size
        below, above = self._room(x, todo)
        room = np.maximum(np.minimum(below, above), np.maximum(below, above) / 2)
        steps = np.minimum(np.maximum(least, self._central_floor[todo]), room)
        centred = np.minimum(below, above) >= steps
        near = np.where(centred | (above >= below), steps, -steps)
        both = self._changes(
            x, f, np.tile(todo, 2), np.append(near, np.where(centred, -near, 2 * near))
        )
        (a, b), (at_a, at_b) = (np.split(column, 2) for column in both)

        noise = self._sampler.noise(f)
        with np.errstate(all="ignore"):
            at_a, at_b = (
                np.where(this > STAND_IN * np.maximum(np.abs(other), abs(f)), np.inf, this)
                for this, other in ((at_a, at_b), (at_b, at_a))
            )
            slope_a, slope_b = at_a / a, at_b / b
            bend = (slope_b - slope_a) / (b - a)
            slopes = slope_a - a * bend
            # Truncation is taken to be the curvature's effect, times the relative step.
            self._error[todo] = noise / steps + 4 * CENTRAL_STEP * np.abs(bend) * steps
            sound = np.isfinite(slopes)
            slopes = np.where(sound, slopes, np.where(np.isfinite(slope_a), slope_a, slope_b))
            self._error[todo[~sound]] = 0
        signal = np.maximum(np.abs(at_a), np.abs(at_b))
        widened = self._widen(todo, size, steps, signal, room, sound, noise)
        return slopes, widened | self._narrow(todo, size, steps, signal, bend, noise)

    @quietly
    def _widen(
        self,
        todo: Indices,
        size: Array,
        steps: Array,
        signal: Array,
        room: Array,
        sound: Mask,
        noise: float,
    ) -> Mask:
        """Lengthen the central steps whose change in f is lost in its noise."""
        widest = self.widest * np.maximum(size, np.maximum(self._typical[todo], 1))
        widest = np.minimum(widest, room)
        lost = sound & (signal <= CENTRAL_LOST * noise) & (steps < widest)
        growth = np.nan_to_num(np.sqrt(4 * CENTRAL_LOST * noise / signal), nan=RESIZE)
        self._central_floor[todo[lost]] = np.minimum(steps * np.clip(growth, 3, RESIZE), widest)[
            lost
        ]
        return np.asarray(lost)

    @quietly
    def _narrow(
        self, todo: Indices, size: Array, steps: Array, signal: Array, bend: Array, noise: float
    ) -> Mask:
        """Shorten those that reach where f is not finite, or over which it curves too much."""
        curved = (np.abs(bend) * steps**2 > AMPLE * noise) & (noise > 0) & self._shrinkable
        # A staircase looks sharply curved. Never go back to a step that f did not notice.
        self._unnoticed[todo[signal == 0]] = steps[signal == 0]
        curved &= steps > 2 * RESIZE * self._unnoticed[todo]
        long = (curved | ~np.isfinite(signal)) & (steps > 2 * NARROWEST * size)
        self._central_floor[todo[long]] = steps[long] / RESIZE
        by_x = todo[long & (steps < RESIZE * self._central_relative[todo] * size)]
        self._central_relative[by_x] = np.maximum(self._central_relative[by_x] / RESIZE, NARROWEST)
        return np.asarray(long)
