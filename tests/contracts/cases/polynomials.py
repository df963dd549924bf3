import numpy as np

from jaxnum import polynomials
from tests.contracts.case import Case

CLASSICAL = [name for name in polynomials.__all__ if name != "orthonormal"]
FAMILIES = [getattr(polynomials, name) for name in CLASSICAL]

CASES = [
    Case(
        " ".join(f"polynomials.{name}" for name in CLASSICAL),
        lambda x: [family(4, x) for family in FAMILIES],
        {"x": [-1.0, 0.0, 0.4, 1.3]},
        oversized=lambda: polynomials.legendre(2**31, 0.5),
        exempt={"bad_value": "every real point is allowed, and NaN gives NaN at that point alone"},
    ),
    Case(
        "polynomials.orthonormal",
        lambda x, nodes, weights: polynomials.orthonormal(2, x, rule=(nodes, weights)),
        {"x": [0.0, 1.3], "nodes": [-0.7, 0.2, 0.9, 2.4], "weights": [0.3, 1.1, 0.6, 0.2]},
        bad={"weights": [0.3, 1.1, -0.1, 0.2]},
        oversized=lambda: polynomials.orthonormal(10**5 - 1, 0.5, rule=np.ones((2, 10**5))),
    ),
]
