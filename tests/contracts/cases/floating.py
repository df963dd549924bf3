import jax.numpy as jnp

from jaxnum import floating
from tests.contracts.case import Case, Exempt


def inspect(x):
    return (
        floating.decompose(x),
        floating.spacing(x) / jnp.finfo(jnp.asarray(x).dtype).eps,
        floating.absorbs(x, x[0]),
        floating.compensated_sum(x),
    )


CASES = [
    Case(
        "floating.decompose floating.spacing floating.absorbs floating.compensated_sum",
        inspect,
        {"x": [6.5, -0.3, 1100.0]},
        exempt={"bad_value": "every floating value is allowed, NaN and infinity too"},
    ),
    Exempt("floating.Decomposition", "a result type"),
]
