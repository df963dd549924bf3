"""What a network needs beyond a linear basis: a start, a penalty and test functions."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxnum._core import epsilon, ravel
from jaxnum.interpolate import ChebyshevBasis, NeuralBasis
from jaxnum.quadrature import Rule

# Powers of epsilon.
_PENALTY = 0.3  # a weaker one would give more accuracy for many more steps
_START_CUTOFF = 0.25  # drops the directions that would need huge, cancelling output weights


def start_network(basis: NeuralBasis, values: Float[Array, "nodes *v"]) -> Float[Array, "size *v"]:
    """Fit the output layer alone: training all weights on a flat guess would switch units off."""
    hidden, outputs = jnp.split(basis.initial, [basis.size - basis.width - 1])
    features = jax.jacfwd(lambda v: basis.function(jnp.append(hidden, v))(basis.nodes))(outputs)
    cutoff = epsilon(values.dtype) ** _START_CUTOFF
    fitted = jnp.linalg.lstsq(features, values.reshape(len(values), -1), rcond=cutoff)[0]
    weights = jnp.vstack([jnp.tile(hidden[:, None], fitted.shape[1]), fitted])
    return weights.reshape(basis.size, *values.shape[1:])


def network_errors(
    basis: NeuralBasis,
    guessed: PyTree,
    start: Float[Array, " p"],
    residuals: Callable[[Array], Array],
    tested_on: Rule | None,
) -> Callable[[Array], tuple[Array, Array]]:
    """What least squares minimizes: the residuals, or their projections, and a penalty.

    The penalty pulls slightly toward the start, as the best weights may otherwise lie at
    infinity. It is free of the units of the function and of its residual.
    """
    sizes = ravel(jax.tree.map(lambda part: _output_sizes(basis, part), guessed))
    response = jnp.linalg.norm(jax.lax.stop_gradient(jax.jvp(residuals, (start,), (sizes,))[1]))
    strength = epsilon(start.dtype) ** _PENALTY * response / jnp.where(sizes > 0, sizes, 1)
    tests = None if tested_on is None else _test_functions(basis, tested_on)

    def errors(weights: Array) -> tuple[Array, Array]:
        misfit = residuals(weights) if tests is None else tests.T @ residuals(weights)
        return misfit, strength * (weights - start)

    return errors


def _output_sizes(basis: NeuralBasis, values: Float[Array, "nodes *v"]) -> Float[Array, "size *v"]:
    """The size of the guess for each weight of the output layer, and zero for the others."""
    size = jnp.abs(values).max(0)
    is_output = jnp.arange(basis.size) >= basis.size - basis.width - 1
    return jnp.tensordot(is_output.astype(size.dtype), jnp.where(size > 0, size, 1), 0)


def _test_functions(basis: NeuralBasis, rule: Rule) -> Float[Array, "points tests"]:
    """Orthonormal polynomials, as many as the weights or more, times the rule's root weights."""
    bases = (
        ChebyshevBasis(k, basis.lower, basis.upper, kind="complete") for k in itertools.count()
    )
    tests = next(candidate for candidate in bases if candidate.size >= basis.size)
    return jnp.linalg.qr(jnp.sqrt(rule.weights)[:, None] * tests.matrix(rule.nodes))[0]
