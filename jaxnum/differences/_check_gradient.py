"""Automatic derivatives, held against finite differences."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxnum._core import (
    JaxnumWarning,
    Result,
    ScalarLike,
    as_args,
    as_scalars,
    as_variables,
    is_traced,
    kernel,
    precise,
    require_positive,
    warn,
)
from jaxnum.differences._jacobian import check_scalar_valued
from jaxnum.differences._partials import partials
from jaxnum.differences._probe import Probe
from jaxnum.differences._stencils import choose_stencil

_MARGIN = 10  # the error of a difference is estimated from two samples, so only roughly


class GradientCheck(Result):
    """Two gradients and whether they agree. It is true when they do, so `assert` takes it.

    Attributes:
        passed: Whether every entry agrees.
        autodiff: The gradient by `jax.grad`.
        differences: The gradient by finite differences.
        allowed: How far apart each entry of the two may be.
    """

    passed: Bool[Array, ""]
    autodiff: PyTree
    differences: PyTree
    allowed: PyTree

    def __bool__(self) -> bool:
        return bool(np.all(jax.device_get(self.passed)))

    def __repr__(self) -> str:
        if is_traced(self):
            return super().__repr__()
        return f"GradientCheck(passed={self.passed}, message={self.message!r})"

    @property
    def message(self) -> str:
        """A line for each leaf that disagrees, which names its worst entry."""
        lines, widest = [], 0.0
        others = jax.tree.leaves(self.differences), jax.tree.leaves(self.allowed)
        for (path, leaf), *rest in zip(
            jax.tree.leaves_with_path(self.autodiff), *others, strict=True
        ):
            autodiff, differences, allowed = map(np.asarray, (leaf, *rest))
            widest = max(widest, allowed.max(initial=0))
            wrong = ~np.asarray(_agree(autodiff, differences, allowed))
            if wrong.any():
                with np.errstate(invalid="ignore"):
                    gaps = np.where(wrong, np.abs(autodiff - differences), -1)
                at = np.unravel_index(gaps.argmax(), gaps.shape)
                name = "x" + jax.tree_util.keystr(path) + (str(list(map(int, at))) if at else "")
                count = f" ({wrong.sum()} of {wrong.size} entries disagree)" if at else ""
                lines.append(
                    f"{name}: autodiff gives {autodiff[at]:.8g}, differences give "
                    f"{differences[at]:.8g}{count}."
                )
        return "\n".join(lines) or f"The gradients agree, in every entry to within {widest:.1e}."


def check_gradient(
    f: Callable[..., Any],
    x: PyTree,
    *,
    tol: ScalarLike | None = None,
    step: PyTree | None = None,
    args: tuple[Any, ...] = (),
) -> GradientCheck:
    """Compare `jax.grad` of a scalar f(x, *args) with central differences, entry by entry.

    An entry agrees when both values are finite and their gap is within `tol` of their size, plus
    ten times the estimated error of the difference. Outside a trace, a disagreement also warns.
    The verdict has no derivative.

    Args:
        f: A function that JAX can differentiate.
        x: An array or any pytree. In an Equinox module only the floating leaves vary.
        tol: The relative tolerance; by default ∛ε, which is 6e-6 in float64 and 5e-3 in float32.
        step: One step, or one for each entry of x. By default each is chosen as in `derivative`.
        args: Further arguments of f.

    Examples:
        >>> import jax.numpy as jnp
        >>> bool(check_gradient(lambda p: jnp.sum(p["w"] ** p["b"]), {"w": [1.0, 2.0], "b": 3.0}))
        True
    """
    args = as_args(args, x)
    variables, rest = as_variables("x", x)
    variables = jax.tree.map(jnp.asarray, variables)

    def objective(variables: PyTree) -> Any:
        return f(eqx.combine(variables, rest), *args)

    probe = Probe(objective, variables, ())
    check_scalar_valued(probe)
    (tol,) = as_scalars(probe.point.dtype, tol=probe.epsilon ** (1 / 3) if tol is None else tol)
    tol = require_positive("tol", tol)
    found = partials(probe, choose_stencil("central", 1), probe.steps(step))
    autodiff = precise(jax.grad(objective))(probe.variables)
    check = _compare(autodiff, probe.arrange(found.value), probe.arrange(found.error), tol)
    if not is_traced(check) and not check:
        warn(f"The gradients disagree. {check.message}", JaxnumWarning)
    return check


@kernel()
def _compare(autodiff: PyTree, differences: PyTree, errors: PyTree, tol: Array) -> GradientCheck:
    allowed = jax.tree.map(lambda d, error: tol * jnp.abs(d) + _MARGIN * error, differences, errors)
    agreements = jax.tree.leaves(jax.tree.map(_agree, autodiff, differences, allowed))
    passed = jnp.stack([agreement.all() for agreement in agreements]).all()
    return GradientCheck(passed, autodiff, differences, allowed)


def _agree(autodiff: Any, differences: Any, allowed: Any) -> Bool[Array, "..."]:
    gap = jnp.abs(jnp.subtract(autodiff, differences))
    return jnp.isfinite(gap) & (gap <= allowed)
