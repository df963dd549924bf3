"""Step rules: how far to go along a direction.

A rule never calls the function. It names a length and is told what was found there, so the loop
that drives it holds one copy of the function, and members of a batch never wait for each other.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import ScalarLike, as_scalars, check_choice, epsilon, require_positive, select
from jaxnum.optimize._scalar._golden_section import SECTION

# The constants of Wolfe's second condition, for methods that forgive a rough search and for others.
LOOSE, TIGHT = 0.9, 0.1
_DECREASE = 1e-4  # the customary share of the linear prediction that a step must achieve
_MARGIN = 0.1  # an interpolated length keeps this share of the bracket away from its ends
_GROWTH = (2.0, 10.0)  # the least and the most that a step grows by, before there is a bracket
_WOLFE_TRIALS = 60  # enough to grow or shrink a step across the range of float32
_GOLDEN_TRIALS = 200  # its trials gain 0.2 digits each
_GOLDEN_GROWTH = (1 + 5**0.5) / 2


class Reading(NamedTuple):
    """The function at one length along the line, relative to the line's start."""

    length: Float[Array, ""]
    change: Float[Array, ""]  # NaN where the function or its gradient is not finite
    slope: Float[Array, ""]


class Line(NamedTuple):
    """A direction of descent from a point."""

    direction: Float[Array, " n"]
    slope: Float[Array, ""]
    reach: Float[Array, ""]  # the largest relative change that a length of one makes in an unknown
    bend: Float[Array, ""] | None  # the length at which it first meets a bound, if there are any

    @staticmethod
    def blank(x: Float[Array, " n"], bounded: bool) -> "Line":
        """A line that stays at its point."""
        zero = jnp.zeros((), x.dtype)
        return Line(jnp.zeros_like(x), zero, zero, zero + jnp.inf if bounded else None)


class Search(NamedTuple):
    """A line search under way."""

    length: Float[Array, ""]  # to try next
    known: Any  # what the rule has learned
    trials: Int[Array, ""]  # so far, or _SETTLED


_SETTLED = -1  # the next trial returns to the best point, and is accepted

# The search, whether it accepts the last trial, and whether it has failed.
Verdict = tuple[Search, Bool[Array, ""], Bool[Array, ""]]


class StepRule(eqx.Module):
    """Chooses the length of a step."""

    @abc.abstractmethod
    def start(self, line: Line) -> Search:
        """Begin on a new line."""

    @abc.abstractmethod
    def judge(self, search: Search, line: Line, reading: Reading, expected: Array) -> Verdict:
        """Take in a trial, at which the gradient at the start predicted the `expected` change."""


def as_step_rule(step: str | ScalarLike, flatness: float) -> StepRule:
    """The rule that a user names. `flatness` is the constant of Wolfe's second condition."""
    if not isinstance(step, str):
        return Fixed(require_positive("step", *as_scalars(step=step)))
    rules = {"wolfe": Wolfe(flatness), "backtracking": Wolfe(None), "golden": Golden()}
    check_choice("step", step, rules)
    return rules[step]


class Fixed(StepRule):
    """A given length, halved only to retreat from a point that is not finite."""

    length: Float[Array, ""]

    def start(self, line: Line) -> Search:
        return Search(jnp.asarray(self.length, line.slope.dtype), None, jnp.int32(0))

    def judge(self, search: Search, line: Line, reading: Reading, expected: Array) -> Verdict:
        accept = ~jnp.isnan(reading.change)
        failed = ~accept & (search.trials >= _GOLDEN_TRIALS)
        return Search(search.length / 2, None, search.trials + 1), accept, failed


class Wolfe(StepRule):
    """Sufficient decrease, and a slope of at most `flatness` times the first in size.

    Those are the strong Wolfe conditions. With no `flatness` it is Armijo's backtracking.
    """

    flatness: float | None = eqx.field(static=True)

    def start(self, line: Line) -> Search:
        zero = jnp.zeros_like(line.slope)
        bracket = Reading(zero, zero, line.slope), Reading(zero + jnp.inf, zero, zero)
        return Search(zero + 1, bracket, jnp.int32(0))

    def judge(self, search: Search, line: Line, reading: Reading, expected: Array) -> Verdict:
        previous, high = search.known
        accept = decreases = reading.change <= _DECREASE * jnp.minimum(expected, 0)
        if self.flatness is not None:
            flat = jnp.abs(reading.slope) <= -self.flatness * line.slope
            # Where a bound bends the line, the slope jumps and may never be small.
            accept &= flat if line.bend is None else flat | (reading.length >= line.bend)

        # An acceptable length lies between a low end that still descends and any other point.
        # Only the low end's slope is of use.
        descends = decreases & (reading.slope < 0)
        low, high = select(
            descends, (reading, high), (previous, reading._replace(slope=high.slope))
        )
        width = high.length - low.length
        bracketed = width < jnp.inf
        # Aim at the lowest point of a parabola: through both ends, or through the last two slopes.
        fall = -low.slope * width
        through_ends = fall, 2 * (high.change - low.change + fall)
        through_slopes = -previous.slope, jnp.maximum(low.slope - previous.slope, 0)
        share = jnp.divide(*select(bracketed, through_ends, through_slopes))
        blind = jnp.where(low.length > 0, 0.5, _MARGIN)
        inside = jnp.where(share >= 0, jnp.clip(share, _MARGIN, 1 - _MARGIN), blind)
        growth = jnp.fmin(jnp.maximum(share, _GROWTH[0]), _GROWTH[1])
        length = jnp.where(bracketed, low.length + inside * width, growth * low.length)
        closed = ~(width * line.reach > epsilon(width.dtype)) | (search.trials >= _WOLFE_TRIALS)
        return _proceed(search, line, (low, high), length, accept, closed, low.length, low.change)


class Golden(StepRule):
    """The minimum along the line, to half the digits, by golden-section search."""

    def start(self, line: Line) -> Search:
        zero = jnp.zeros_like(line.slope)
        return Search(zero + 1, (zero, zero, zero + jnp.inf, zero), jnp.int32(0))

    def judge(self, search: Search, line: Line, reading: Reading, expected: Array) -> Verdict:
        eps = epsilon(line.slope.dtype)
        (low, best, high, change), tried = search.known, reading.length
        better = reading.change < change
        best, worse, change = select(better, (tried, best, reading.change), (best, tried, change))
        # A step so short that rounding absorbs it is too short, not too long.
        absorbed = (expected == 0) & (reading.change == 0) & (high == jnp.inf)
        low, high = select(worse < best, (worse, high), (low, jnp.where(absorbed, high, worse)))
        section = best + SECTION * jnp.where(high - best > best - low, high - best, low - best)
        length = jnp.where(high < jnp.inf, section, tried + _GOLDEN_GROWTH * (tried - low))
        wide = (high - low > eps**0.5 * best) & ((high - low) * line.reach > eps)
        closed = ~wide | (search.trials >= _GOLDEN_TRIALS)
        known, accept = (low, best, high, change), jnp.asarray(False)
        return _proceed(search, line, known, length, accept, closed, best, change)


def _proceed(
    search: Search,
    line: Line,
    known: Any,
    length: Array,
    accept: Array,
    closed: Array,
    best: Array,
    best_change: Array,
) -> Verdict:
    """Go on to `length`. Once the bracket has closed, settle for the best point, if lower."""
    if line.bend is not None:
        # On the way back, stop where the line bends, which puts an unknown exactly on its bound.
        passes = (length < line.bend) & (line.bend < search.length) & (line.bend != best)
        length = jnp.where(passes, line.bend, length)
    accept |= search.trials == _SETTLED
    length, trials = select(closed, (best, jnp.int32(_SETTLED)), (length, search.trials + 1))
    return Search(length, known, trials), accept, ~accept & closed & ~(best_change < 0)
