"""Whether linear equations in paths have exactly one bounded solution (Onatski, 2006).

Far from both ends of the horizon, the effect of a date on the equations j dates later is a matrix
A[j] that depends on j alone. The solution is unique if the determinant of the symbol Σ A[j] z^j
does not wind around zero as z goes round the unit circle.

That count is a sum over the model's parts. Where an explosive part and an indeterminate one cancel
in it, the equations cut off at the horizon have an explosive solution, which a second test finds.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import epsilon, scan
from jaxnum.sequence._factorizations import Factored, determinant_phases

_FEWEST_FREQUENCIES = 256
_GROWTH = 5  # over half of the horizon. Three unit roots in a row give 4.


def winding_number(jacobian: Float[Array, "equation t unknown t"]) -> Int[Array, ""]:
    """Counterclockwise turns: negative with many bounded solutions, and positive with none."""
    horizon, dtype = jacobian.shape[1], jacobian.dtype
    # The ends distort the entries least where effect and cause lie either side of the middle date.
    delays = np.arange(horizon - 1, -horizon, -1)
    effects = (horizon - 1 + delays) // 2
    coefficients = jacobian[:, effects, :, effects - delays]
    # Persistent models have roots near z = 1, so the frequencies crowd there. The circle is a
    # little small, so that a unit root counts as stable. Its lower half mirrors the upper.
    frequencies = np.pi * np.linspace(0, 1, max(2 * horizon, _FEWEST_FREQUENCIES)) ** 2
    z = (1 - epsilon(dtype) ** 0.5) * np.exp(1j * frequencies)[:, None, None]
    z, centring = (w.astype(np.result_type(dtype, np.complex64)) for w in (z, z ** delays[-1]))
    phases = determinant_phases(centring * _horner(coefficients, z))
    turned = jnp.angle(phases[1:] * phases[:-1].conj()).sum()
    return jnp.round(turned / jnp.pi).astype(jnp.int32)


def explodes(jacobian: Factored, horizon: int) -> Bool[Array, ""]:
    """Whether the effect of a residual at either end of the horizon grows towards the other end."""
    n, dates = len(jacobian.matrix) // horizon, np.arange(horizon)
    at_ends = np.stack([dates == 0, dates == horizon - 1], 1)
    impulses = np.kron(2 + np.cos(np.arange(n))[:, None], at_ends).astype(jacobian.matrix.dtype)
    effects = jnp.abs(jacobian.solve(jnp.asarray(impulses))).reshape(n, horizon, 2)
    near = np.stack([dates, dates[::-1]], 1) <= horizon // 2
    # The Jacobian is scaled, so an effect below one is small.
    return ~jnp.all(effects <= _GROWTH * jnp.max(effects * near, 1, keepdims=True, initial=1))


def _horner(coefficients: Float[Array, "power n n"], z: np.ndarray) -> Array:
    start = jnp.zeros((len(z), *coefficients.shape[1:]), z.dtype)
    return scan(lambda total, block: (total * z + block, None), start, coefficients)[0]
