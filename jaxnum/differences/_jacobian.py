"""First derivatives of a function of several variables."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxnum._core import as_args
from jaxnum.differences._partials import partials
from jaxnum.differences._probe import Probe
from jaxnum.differences._stencils import choose_stencil


def jacobian(
    f: Callable[..., Any],
    x: PyTree,
    *,
    method: str = "central",
    step: PyTree | None = None,
    args: tuple[Any, ...] = (),
) -> PyTree:
    """∂fᵢ/∂xⱼ from values of f(x, *args), with the structure that `jax.jacobian` gives.

    Args:
        f: Returns any pytree. In a plain call it need not be traceable.
        x: An array or any pytree. In an Equinox module only the floating leaves vary.
        method: The formula, as in `derivative`.
        step: One step, or one for each entry of x. By default each is chosen as in `derivative`.
        args: Further arguments of f.

    Examples:
        >>> import numpy as np
        >>> np.round(jacobian(np.cumprod, [2.0, 3.0]), 2).tolist()
        [[1.0, 0.0], [3.0, 2.0]]
    """
    args = as_args(args, x)
    stencil = choose_stencil(method, 1)
    probe = Probe(f, x, args)
    return probe.arrange(partials(probe, stencil, probe.steps(step)).value)


def gradient(
    f: Callable[..., Any],
    x: PyTree,
    *,
    method: str = "central",
    step: PyTree | None = None,
    args: tuple[Any, ...] = (),
) -> PyTree:
    """The gradient of a scalar f(x, *args), with the structure of x. See `jacobian`.

    Examples:
        >>> slopes = gradient(lambda p: p["k"] ** 0.5 * p["l"], {"k": 4.0, "l": 3.0})
        >>> {name: round(float(slope), 3) for name, slope in slopes.items()}
        {'k': 0.75, 'l': 2.0}
    """
    args = as_args(args, x)
    stencil = choose_stencil(method, 1)
    probe = Probe(f, x, args)
    check_scalar_valued(probe)
    return probe.arrange(partials(probe, stencil, probe.steps(step)).value)


def check_scalar_valued(probe: Probe) -> None:
    """Refuse a function that has no gradient."""
    if not eqx.is_array(probe.outputs) or probe.outputs.ndim:
        shapes = jax.tree.map(lambda leaf: leaf.shape, probe.outputs)
        raise ValueError(f"f must return one number, got shape {shapes}; see jacobian")
