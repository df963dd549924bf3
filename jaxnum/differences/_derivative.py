"""Derivatives of a function of one variable."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnum._core import (
    ArrayLike,
    ScalarLike,
    as_args,
    as_float,
    as_scalars,
    is_traced,
    kernel,
    require_finite,
)
from jaxnum.differences._partials import partials
from jaxnum.differences._probe import Probe
from jaxnum.differences._stencils import choose_stencil


def derivative(
    f: Callable[..., Any],
    x: ArrayLike,
    *,
    method: str = "central",
    order: int = 1,
    step: ScalarLike | None = None,
    args: tuple[Any, ...] = (),
) -> PyTree:
    """The derivative of f(x, *args), a function of one number, from its values near x.

    | `method` | First derivative | Error |
    |---|---|---|
    | `"forward"` | (f(x + h) - f(x)) / h | O(h) |
    | `"backward"` | (f(x) - f(x - h)) / h | O(h) |
    | `"central"` | (f(x + h) - f(x - h)) / 2h | O(h²) |
    | `"richardson"` | Central differences at h, h/2, h/4 and h/8, extrapolated to 0 | O(h⁸) |
    | `"complex"` | Im f(x + ih) / h, for an analytic f | O(h²), with no cancellation |

    Args:
        f: Takes one number and returns any pytree. In a plain call it need not be traceable.
        x: A point, or an array of points, whose shape then leads that of each result.
        method: The formula.
        order: Which derivative, from 1 to 6. The complex step gives only the first.
        step: h. By default it follows from the dtype and from the scale, |x| or 1, on which f
            proves smoother, at the price of four times the evaluations.
        args: Further arguments of f.

    Returns:
        The structure of f's value. NaN where f is undefined at x or at a point that is needed.

    Examples:
        >>> import math
        >>> round(float(derivative(math.log, 0.001)))
        1000

    References:
        Squire and Trapp (1998), "Using complex variables to estimate derivatives of real
        functions", SIAM Review 40.
    """
    args = as_args(args, x)
    stencil = choose_stencil(method, order)
    x = require_finite("x", as_float("x", x))
    if not x.size:
        raise ValueError(f"x must hold at least one real number, got shape {x.shape}")
    if step is not None:
        (step,) = as_scalars(x.dtype, step=step)

    def at(point: Array) -> PyTree:
        probe = Probe(f, point, args)
        return probe.arrange(partials(probe, stencil, probe.steps(step)).value)

    if x.ndim == 0:
        return at(x)
    points = _flatten(x)
    if is_traced(points):
        return _unflatten(jax.vmap(at)(points), x.shape)
    results = map(at, points if isinstance(x, jax.Array) else np.asarray(points))
    return _unflatten(jax.tree.map(_stack, *results), x.shape)


def _stack(*leaves: Array) -> Any:
    return jnp.stack(leaves) if is_traced(leaves) else np.stack(leaves)


@kernel()
def _flatten(x: Array) -> Array:
    """Inside a trace even a concrete x comes out traced, so that f is traced only once."""
    return x.ravel()


@kernel("shape")
def _unflatten(results: PyTree, shape: tuple[int, ...]) -> PyTree:
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)
