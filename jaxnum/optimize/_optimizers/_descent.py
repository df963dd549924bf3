"""Descent methods: a direction, then a step rule. The two halves of an iteration live here."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxnum._core import epsilon, nonzero, select
from jaxnum._core._compiler import at_once, every, least, peak, total
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._optimizers._line_search import Fixed, Line, Reading, StepRule

_NOISE_UNITS = 256  # rounding can move a long sum by so many units in its last place
_FIRST_STEP = 1e-3  # with no curvature known, a step is this share of x, or about one if more


class Point(NamedTuple):
    """The objective and its gradient at a point."""

    x: Float[Array, " n"]
    value: Float[Array, ""]
    gradient: Float[Array, " n"]


class View(NamedTuple):
    """What a method may choose its direction from. Unknowns held on a bound have zeros here."""

    objective: Callable[[Array], Array]
    x: Float[Array, " n"]
    size: Float[Array, " n"]  # the typical size of each unknown
    held: Bool[Array, " n"]
    gradient: Float[Array, " n"]
    step: Float[Array, " n"]  # s, the last change in x
    change: Float[Array, " n"]  # y, the last change in the gradient
    curvature: Float[Array, ""]  # sᵀy
    stride: Float[Array, ""]  # the multiple of the gradient that makes a step of sensible length
    fresh: Bool[Array, ""]  # there is no last step, and the memory is to be forgotten


class Heading(NamedTuple):
    """What a method chooses."""

    direction: Float[Array, " n"]
    memory: Any
    saddle: Bool[Array, ""] | bool = False  # the point is no minimum, however small its gradient


class Method(eqx.Module):
    """Chooses directions of descent."""

    # A zero step leaves its memory alone, and costs less than a branch around it would.
    idles: ClassVar[bool] = False

    def init(self, x: Float[Array, " n"]) -> Any:
        """What the method remembers between steps."""
        return None

    @abc.abstractmethod
    def head(self, memory: Any, view: View, textbook: bool) -> Heading:
        """The next direction: the `textbook` one, or else scaled so that one is a good length."""


def typical_size(x0: Float[Array, " n"]) -> Float[Array, " n"]:
    """The size below which an unknown counts as near zero: one, unless it starts smaller."""
    return nonzero(jnp.minimum(jnp.abs(x0), 1))


def irregular(x: Float[Array, " n"]) -> Float[Array, " n"]:
    """Fixed numbers between a half and one, with no pattern that a problem is likely to share."""
    return jnp.asarray(1 - np.arange(len(x)) ** 2 * (5**0.5 - 2) % 1 / 2, x.dtype)


def evaluate(objective: Callable[[Array], Array], x: Float[Array, " n"], box: Box | None) -> Point:
    """The objective and its gradient, which may be infinite against a bound that holds it."""
    value, gradient = jax.value_and_grad(objective)(x)
    if box is not None:
        slight = jnp.sign(gradient) * jnp.finfo(x.dtype).tiny  # only its sign is of use
        gradient = jnp.where(jnp.isinf(gradient) & box.blocks(x, -gradient), slight, gradient)
    return Point(x, value, gradient)


def held_unknowns(point: Point, box: Box | None) -> Bool[Array, " n"]:
    """Which unknowns the gradient presses against a bound."""
    return jnp.zeros(len(point.x), bool) if box is None else box.blocks(point.x, -point.gradient)


class Descent(eqx.Module):
    """A method with its step rule."""

    method: Method
    rule: StepRule

    def turn(
        self,
        memory: Any,
        objective: Callable[[Array], Array],
        previous: Point,
        point: Point,
        size: Float[Array, " n"],
        fresh: Bool[Array, ""],
        box: Box | None = None,
        push: Float[Array, " n"] | None = None,
    ) -> tuple[Line, Heading]:
        """Learn from the last step, and choose a line. `push` overrides the gradient in that."""
        x, held = point.x, held_unknowns(point, box)
        gradient = jnp.where(held, 0, point.gradient)
        step = jnp.where(fresh, 0, x - previous.x)
        unmoved = False if box is None else (step == 0) & box.blocks(x, step)
        change = jnp.where(fresh | unmoved, 0, point.gradient - previous.gradient)
        push = gradient if push is None else push
        curvature, squared, last, steepest, largest = at_once(
            total(step * change), total(step**2), peak(step), peak(push), peak(x)
        )
        guess = jnp.where(last > 0, 2 * last, jnp.maximum(_FIRST_STEP * largest, len(x) ** -0.5))
        fraction = select(curvature > 0, (squared, curvature), (guess, nonzero(steepest)))
        stride = jnp.divide(*fraction)
        view = View(objective, x, size, held, push, step, change, curvature, stride, fresh)
        heading = self.method.head(memory, view, textbook=isinstance(self.rule, Fixed))
        return line_along(point, heading.direction, held, size, box), heading


def line_along(point: Point, direction: Array, held: Array, size: Array, box: Box | None) -> Line:
    """The line in the free unknowns. A direction that climbs, as SR1's can, is reversed."""
    direction, gradient = jnp.where(held, 0, direction), jnp.where(held, 0, point.gradient)
    slope, reach = at_once(total(gradient * direction), peak(direction / size))
    direction = jnp.where(slope > 0, -direction, direction)
    if box is None:
        return Line(direction, -jnp.abs(slope), reach, None)
    direction = jnp.where(box.blocks(point.x, direction), 0, direction)
    room = least(box.room(point.x, direction))
    return Line(direction, *at_once(total(gradient * direction), peak(direction / size), room))


def along(x: Array, line: Line, length: Array, box: Box | None = None) -> Float[Array, " n"]:
    """The point at a length along the line, which bends at bounds."""
    return x + length * line.direction if box is None else box.move(x, line.direction, length)


def read(
    start: Point, trial: Point, line: Line, length: Array, box: Box | None = None
) -> tuple[Reading, Float[Array, ""]]:
    """What a step rule needs to know of a trial, and the change that the gradient predicted."""
    step = trial.x - start.x
    stopped = False if box is None else box.blocks(trial.x, line.direction)
    expected, returned, slope, finite = at_once(
        total(start.gradient * step),
        total(trial.gradient * step),
        total(trial.gradient * jnp.where(stopped, 0, line.direction)),
        every(jnp.isfinite(trial.gradient) & jnp.isfinite(trial.x)),
    )
    # Where the values differ by rounding alone, the trapezoid rule on the slopes still sees the
    # change. That is what makes a search blind to the objective's level.
    eps, change = epsilon(step.dtype), trial.value - start.value
    noisy = jnp.abs(change) <= _NOISE_UNITS * eps * jnp.abs(start.value)
    noisy |= length * line.reach <= eps**0.5
    change = jnp.where(noisy, (expected + returned) / 2, change)
    change = jnp.where(finite & jnp.isfinite(trial.value), change, jnp.nan)
    return Reading(length, change, slope), expected
