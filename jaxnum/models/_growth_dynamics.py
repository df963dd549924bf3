"""The growth model's law of motion, and its stationary law without simulation.

A function g(k, j) of capital and the shock's state is stored by its values at the Chebyshev nodes.
Its conditional expectation is then a matrix product, T g. The left eigenvector of T for the
eigenvalue one integrates such functions against the stationary law, smoothly in the parameters.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import epsilon, nan_unless, solve_square
from jaxnum.interpolate import ChebyshevBasis

_ROUNDINGS = 100  # a variance of so many epsilons is off by a few percent


class Economy(eqx.Module):
    """The model's equations. A policy maps log k to log(k'/c) in each of the n states."""

    alpha: Float[Array, ""]
    beta: Float[Array, ""]
    delta: Float[Array, ""]
    gamma: Float[Array, ""]
    log_z: Float[Array, " n"]
    transition: Float[Array, "n n"]

    def log_output(self, log_k: Float[Array, "*k"]) -> Float[Array, "*k n"]:
        """The log of y = z k^α."""
        return self.log_z + self.alpha * log_k[..., None]

    def allocate(
        self, log_k: Float[Array, "*k"], log_odds: Float[Array, "*k n"]
    ) -> tuple[Float[Array, "*k n"], Float[Array, "*k n"]]:
        """Split y + (1 - δ) k into log c and log k', given log(k'/c); both stay positive."""
        resources = jnp.exp(self.log_output(log_k)) + (1 - self.delta) * jnp.exp(log_k)[..., None]
        log_c = jnp.log(resources / (1 + jnp.exp(log_odds)))
        return log_c, log_c + log_odds

    def euler_residual(self, policy: Callable, log_k: Float[Array, "*k"]) -> Float[Array, "*k n"]:
        """log(c̃ / c), where c̃^-γ = β E[c'^-γ (α y'/k' + 1 - δ)]."""
        log_c, log_k_next = self.allocate(log_k, policy(log_k))
        log_c_next, _ = self.allocate(log_k_next, policy(log_k_next))
        rental = self.alpha * jnp.exp(self.log_output(log_k_next) - log_k_next[..., None])
        discount = self.beta * jnp.exp(self.gamma * (log_c[..., None] - log_c_next))
        price = jnp.sum(self.transition * discount * (rental + 1 - self.delta), axis=-1)
        return -jnp.log(price) / self.gamma


def as_policy(basis: ChebyshevBasis, coefficients: Float[Array, "m n"]) -> Callable[[Array], Array]:
    """The series as a matrix product, whose Jacobian costs far less than that of Clenshaw's sum."""
    return lambda log_k: basis.matrix(log_k) @ coefficients


class Dynamics(eqx.Module):
    """The solved economy at each node (first axis) in each state of the shock (second axis)."""

    log_k: Float[Array, "m n"]
    log_z: Float[Array, "m n"]
    log_y: Float[Array, "m n"]
    log_c: Float[Array, "m n"]
    transition: Float[Array, "n n"]
    # landing[i, j, l] is the weight of node l in the interpolation at k'(node i, state j).
    landing: Float[Array, "m n m"]
    weights: Float[Array, "m n"]

    def mean(self, values: Float[Array, "m n"]) -> Float[Array, ""]:
        """The stationary mean of a function."""
        return jnp.sum(self.weights * values)

    def advance(self, mass: Float[Array, "m n"], kernel: Float[Array, "n n"]) -> Array:
        """Move a signed measure one period on, with `kernel` as the shock's transition."""
        return jnp.einsum("ij,ijl->lj", mass, self.landing) @ kernel

    def moments(self) -> dict[str, Float[Array, ""]]:
        """The std and autocorrelation of log y, and the mean of (y - c) / y."""
        deviation = self.log_y - self.mean(self.log_y)
        variance = self.mean(deviation**2)
        # The weights have both signs, and their rounding swamps the variance of tiny shocks.
        variance = nan_unless(variance > _ROUNDINGS * epsilon(variance.dtype), variance)
        covariance = jnp.sum(self.advance(self.weights * deviation, self.transition) * deviation)
        return {
            "output_std": jnp.sqrt(variance),
            "output_autocorrelation": covariance / variance,
            "investment_share": self.mean(-jnp.expm1(self.log_c - self.log_y)),
        }

    def impulse_response(self, horizon: int) -> dict[str, Float[Array, " horizon"]]:
        """The covariance of each future outcome with today's standardized innovation."""
        log_z = self.log_z[0]
        surprise = log_z - (self.transition @ log_z)[:, None]
        std = jnp.sqrt(self.weights.sum(0) @ jnp.sum(self.transition * surprise**2, axis=1))
        investment = jnp.exp(self.log_y) - jnp.exp(self.log_c)
        outcomes = {
            "productivity": self.log_z,
            "output": self.log_y,
            "consumption": self.log_c,
            "investment": investment / self.mean(investment),
            "capital": self.log_k,
        }

        def step(mass: Array, _: None) -> tuple[Array, dict[str, Array]]:
            response = {name: jnp.sum(mass * values) for name, values in outcomes.items()}
            return self.advance(mass, self.transition), response

        impact = self.advance(self.weights, self.transition * surprise / std)
        return jax.lax.scan(step, impact, length=horizon)[1]


def dynamics(
    economy: Economy, basis: ChebyshevBasis, coefficients: Float[Array, "m n"]
) -> Dynamics:
    """The dynamics under the policy that has these coefficients in `basis`."""
    (m, n), transition = coefficients.shape, economy.transition
    at_nodes = basis.matrix(basis.nodes)
    log_c, log_k_next = economy.allocate(basis.nodes, at_nodes @ coefficients)
    # The polynomials are orthogonal over their nodes, so the inverse is a scaled transpose.
    landing = basis.matrix(log_k_next) @ (at_nodes / jnp.sum(at_nodes**2, axis=0)).T
    operator = (landing[..., None] * transition[:, None, :]).reshape(m * n, m * n)
    # w T = w and w 1 = 1, folded into one regular system.
    uniform = jnp.full(m * n, 1 / (m * n), operator.dtype)
    weights = solve_square(jnp.eye(m * n, dtype=operator.dtype) - operator.T + uniform, uniform)
    return Dynamics(
        log_k=jnp.broadcast_to(basis.nodes[:, None], (m, n)),
        log_z=jnp.broadcast_to(economy.log_z, (m, n)),
        log_y=economy.log_output(basis.nodes),
        log_c=log_c,
        transition=transition,
        landing=landing,
        weights=weights.reshape(m, n),
    )
