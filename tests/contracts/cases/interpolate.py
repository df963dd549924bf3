import jax
import jax.numpy as jnp

from jaxnum import interpolate
from tests.contracts.case import Case, Exempt

KEY = jax.random.key(0)
X, Y, SLOPES = [-1.0, 0.2, 0.9, 2.0], [0.3, 1.4, 1.7, 1.9], [1.3, 0.6, 0.3, 0.1]
AT, UNSORTED = [-0.6, 1.3, 2.2], {"x": [-1.0, 0.9, 0.2, 2.0]}
GRID = {"x": X, "values": [[0.3, 1.0], [1.4, 0.2], [1.7, -0.5], [1.9, 0.8]], "at": [[0.5, 0.3]]}
POINTS = [[0.1, 0.2], [1.0, 0.1], [0.3, 1.2], [1.4, 1.1]]
BOX = {"lower": [-1.0, 0.5], "upper": [2.0, 1.5]}


def through_points(name):
    build = getattr(interpolate, name)
    return Case(
        f"interpolate.{name}",
        lambda x, y, at: build(x, y)(at),
        {"x": X, "y": Y, "at": AT},
        UNSORTED,
    )


def multilinear(x, values, at):
    return interpolate.multilinear((x, [0, 1]), values)(at)


def tensor_spline(x, values, at):
    return interpolate.tensor_spline((x,), values)(at)


def chebyshev(values, a, b, at):
    f = interpolate.chebyshev(values, a, b)
    return f.derivative()(at), f.integral(a, at), f.monomials()


def damped(x, rate):
    return jnp.exp(-rate * x)


def piecewise(kink, y, at):
    return interpolate.piecewise(kink, [jnp.sin, interpolate.chebyshev(y)])(at)


def triangular(points, values, at):
    return interpolate.triangular(points, values, triangles=[[0, 1, 2], [1, 2, 3]])(at)


def chebyshev_basis(lower, upper, coefficients, at):
    basis = interpolate.ChebyshevBasis(1, lower, upper, kind="smolyak")
    return basis.nodes, basis.function(coefficients)(at)


def spline_basis(knots, coefficients, at):
    basis = interpolate.SplineBasis(knots)
    return basis.nodes, basis.function(coefficients)(at)


def neural_basis(lower, upper, coefficients, at):
    basis = interpolate.NeuralBasis(1, lower, upper, key=KEY)
    return basis.nodes, basis.function(coefficients)(at)


def fit(upper, x, y):
    return interpolate.fit(interpolate.ChebyshevBasis(2, -1, upper), x, y).coefficients


MEMBER = BOX | {"coefficients": [*Y, -0.7], "at": [[0.4, 0.8]]}

CASES = [
    *map(through_points, ["linear", "cubic_spline", "pchip", "schumaker", "lagrange"]),
    Case("interpolate.multilinear", multilinear, GRID, UNSORTED, error="grids"),
    Case("interpolate.tensor_spline", tensor_spline, GRID | {"at": [0.5]}, UNSORTED, error="grids"),
    Case(
        "interpolate.hermite",
        lambda x, y, slopes, at: interpolate.hermite(x, y, slopes)(at),
        {"x": X, "y": Y, "slopes": SLOPES, "at": AT},
        UNSORTED,
    ),
    Case(
        "interpolate.chebyshev_nodes",
        lambda a, b: interpolate.chebyshev_nodes(4, a, b),
        {"a": -0.5, "b": 2.0},
        {"b": -1.0},
        oversized=lambda: interpolate.chebyshev_nodes(2**32),
    ),
    Case(
        "interpolate.chebyshev",
        chebyshev,
        {"values": Y, "a": -1.0, "b": 2.0, "at": AT},
        {"b": -3.0},
    ),
    Case(
        "interpolate.taylor",
        lambda x0, rate, at: interpolate.taylor(damped, x0, 3, args=(rate,))(at),
        {"x0": 0.4, "rate": 0.7, "at": AT},
        {"x0": float("inf")},
        oversized=lambda: interpolate.taylor(jnp.exp, 0.0, 2**20),
    ),
    Case(
        "interpolate.piecewise",
        piecewise,
        {"kink": 0.2, "y": Y, "at": AT},
        {"kink": float("inf")},
        error="breaks",
    ),
    Case(
        "interpolate.triangular",
        triangular,
        {"points": POINTS, "values": Y, "at": [[0.4, 0.4], [0.9, 0.8], [1.6, 0.4]]},
        {"values": [0.3, float("nan"), 1.7, 1.9]},
    ),
    Case(
        "interpolate.ChebyshevBasis",
        chebyshev_basis,
        MEMBER,
        {"upper": [2.0, 0.1]},
        oversized=lambda: interpolate.ChebyshevBasis(9, 0, [1] * 10),
    ),
    Case(
        "interpolate.SplineBasis",
        spline_basis,
        {"knots": X[:3], "coefficients": [*Y, -0.7], "at": AT},
        {"knots": [0.0, 0.0, 1.0]},
        oversized=lambda: interpolate.SplineBasis((range(8),) * 10),
    ),
    Case(
        "interpolate.NeuralBasis",
        neural_basis,
        MEMBER,
        {"upper": [2.0, 0.1]},
        oversized=lambda: interpolate.NeuralBasis(2**30, 0, 1, key=KEY),
    ),
    Case("interpolate.fit", fit, {"upper": 2.5, "x": X, "y": Y}, {"x": [0.5, 0.5, 1.0, 1.0]}),
    Exempt(
        "interpolate.Basis interpolate.Chebyshev interpolate.Interpolant interpolate.Univariate",
        "types of what the other names return",
    ),
]
