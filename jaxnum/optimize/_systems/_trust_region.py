"""What `root` and `least_squares` share: a linear model, and the region in which to trust it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import epsilon, nonzero

# The customary thresholds on the ratio of the actual to the predicted decrease.
ACCEPTABLE, _POOR, _GOOD = 1e-4, 0.25, 0.75
_EXACT = 1e-3  # a ratio so near one shows that the region is far too small
_CAUTION = 100.0  # a cautious attempt takes no unknown's length for more than this times its size
_RELAXATION = 1.2  # the most that a length grows in one step, lest it follow a column that fades
_LAST_ATTEMPT = 3


class Linearization(NamedTuple):
    """The residuals and their Jacobian at a point."""

    x: Float[Array, " n"]
    residual: Float[Array, " m"]
    jacobian: Float[Array, "m n"]


def linearize(fn: Callable[[Array], Array], x: Float[Array, " n"]) -> Linearization:
    """Evaluate the residuals and their Jacobian in one forward pass."""
    jacobian, residual = jax.jacfwd(lambda x: (fn(x),) * 2, has_aux=True)(x)
    return Linearization(x, residual, jacobian)


def jacobian_of(fn: Callable[[Array], Array], x: Float[Array, " n"]) -> Float[Array, "m n"]:
    """The Jacobian alone."""
    return linearize(fn, x).jacobian


def blank(x: Float[Array, " n"], size: int) -> Linearization:
    """A placeholder for the start. The loop evaluates that, so the program holds one `fn`."""
    return Linearization(x, jnp.zeros(size, x.dtype), jnp.zeros((size, len(x)), x.dtype))


def natural_lengths(jacobian: Float[Array, "m n"], sizes: Float[Array, " m"]) -> Float[Array, " n"]:
    """The least move in each unknown that changes some residual by the size of its terms."""
    return 1 / nonzero(jnp.max(jnp.abs(jacobian) / sizes[:, None], axis=0))


class Region(NamedTuple):
    """The steps with ‖step / lengths‖ <= radius. Nothing in it depends on the user's units.

    The lengths remember the way here, which may have become useless. So a solver that is stuck
    makes a new attempt from where it is. Every other attempt is cautious, and moves each unknown in
    proportion to its size, so that a tiny column of the Jacobian cannot send one off. The others
    are bold, so that a tiny start cannot hold one back.
    """

    lengths: Float[Array, " n"]
    extent: Float[Array, " n"]  # the largest size that each unknown has had in this attempt
    radius: Float[Array, ""]
    failures: Int[Array, ""]  # poor steps in a row
    attempt: Int[Array, ""]
    fresh: Bool[Array, ""]  # whether the trial is the first point of an attempt

    def extent_with(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """The extent, once x is accepted."""
        return jnp.maximum(jnp.where(self.fresh, 0, self.extent), jnp.abs(x))

    def lengths_with(self, natural: Array, extent: Array, start: Array) -> Float[Array, " n"]:
        """The lengths, once a point is accepted. A start of zero tells nothing about a size."""
        cautious = (self.attempt % 2 == 0) & (start != 0) & (extent > 0)
        longest = jnp.where(self.fresh, jnp.inf, _RELAXATION * self.lengths)
        longest = jnp.where(cautious, jnp.minimum(longest, _CAUTION * extent), longest)
        return jnp.minimum(natural, longest)

    def after(self, ratio: Array, length: Array, lengths: Array, extent: Array) -> "Region":
        """Shrink after a poor step, ever faster (Nielsen 1999), and widen after a good one."""
        accept, poor = ratio > ACCEPTABLE, ~(ratio > _POOR)
        failures = jnp.where(poor, jnp.minimum(self.failures + 1, 10), 0)
        shrunk = jnp.fmin(jnp.fmin(self.radius, length) / (1 << failures), 1)
        growth = jnp.where(jnp.abs(ratio - 1) < _EXACT, 16, jnp.where(ratio > _GOOD, 2, 0))
        radius = jnp.where(poor, shrunk, jnp.maximum(self.radius, growth * length))
        return Region(
            jnp.where(accept, lengths, self.lengths),
            jnp.where(accept, extent, self.extent),
            jnp.where(self.fresh, jnp.inf, radius),
            failures,
            self.attempt,
            jnp.asarray(False),
        )

    def renewed_if(self, stuck: Bool[Array, ""]) -> "Region":
        """The region of a new attempt, which starts by evaluating the point again."""
        return self._replace(attempt=self.attempt + stuck, fresh=stuck)

    @property
    def is_first(self) -> Bool[Array, ""]:
        """Whether the trial is the user's start."""
        return self.fresh & (self.attempt == 0)

    @property
    def is_spent(self) -> Bool[Array, ""]:
        """Whether every attempt has got stuck."""
        return self.attempt > _LAST_ATTEMPT


def first_region(x: Float[Array, " n"]) -> Region:
    """The region before the start is evaluated."""
    never = jnp.zeros((), jnp.int32)
    return Region(x, x, jnp.zeros((), x.dtype), never, never, jnp.asarray(True))


def at_least_a_neighbour(x: Array, step: Array) -> Float[Array, " n"]:
    """The point x + step. If rounding absorbs the step, the next float, since x is known."""
    ahead = x + step
    return jnp.where(jnp.all(ahead == x), x + jnp.sign(step) * epsilon(x.dtype) * jnp.abs(x), ahead)
