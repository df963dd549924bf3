"""Whether linear equations in paths have exactly one bounded solution (Onatski, 2006).

Far from both ends of the horizon, the effect of a date on the equations j dates later is a matrix
A[j] that depends on j alone. The solution is unique if the determinant of the symbol Σ A[j] z^j
does not wind around zero as z goes round the unit circle.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxnum._core import epsilon, scan
from jaxnum.sequence._factorizations import determinant_phases

_FEWEST_FREQUENCIES = 256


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


def _horner(coefficients: Float[Array, "power n n"], z: np.ndarray) -> Array:
    start = jnp.zeros((len(z), *coefficients.shape[1:]), z.dtype)
    return scan(lambda total, block: (total * z + block, None), start, coefficients)[0]
