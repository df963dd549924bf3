"""Equilibrium paths, impulse responses and likelihoods, in the space of sequences.

An equilibrium is a JAX function of paths, `equations(x, *args) -> (residuals, outputs)`.
`linearize` solves it to first order and `transition` exactly. The responses to shocks then give
`autocovariances`, `simulate` and `log_likelihood` (Auclert, Bardóczy, Rognlie and Straub, 2021).
"""

from jaxnum.sequence._likelihood import log_likelihood
from jaxnum.sequence._linearize import Linearization, linearize
from jaxnum.sequence._moving_average import autocovariances, simulate
from jaxnum.sequence._shifts import lag, lead
from jaxnum.sequence._transition import Transition, transition

__all__ = [
    "Linearization",
    "Transition",
    "autocovariances",
    "lag",
    "lead",
    "linearize",
    "log_likelihood",
    "simulate",
    "transition",
]
