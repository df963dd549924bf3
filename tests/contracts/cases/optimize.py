import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxnum import optimize
from tests.contracts.case import Case, Exempt

KEY = jax.random.key(0)
ANNEALING_KEY = jax.random.key(1)
SGD = optax.sgd(0.3)
DESCENT = "bfgs conjugate_gradient dfp newton sr1 steepest_descent"
LOOPS = {"derivatives": "an update holds a search loop; `minimize` differentiates the solution"}


def equations(x, t):
    return jnp.stack([x[0] ** 2 + x[1] - t[0], jnp.exp(x[1]) - t[1] * x[0]])


def misfit(x, y):
    return x[0] * jnp.exp(-x[1] * jnp.arange(3, dtype=x.dtype)) - y


def bowl(x, t=1.5):
    return jnp.sum(jnp.exp(x) - t * x) + (x[0] - x[1]) ** 2 / 2


def cubic(x, t):
    return x**3 + x - t


def well(x, t):
    """Zero at its minimum, where values can therefore place it to full precision."""
    return (x**2 - t) ** 2


def log_loss(x, y):
    return jnp.exp(x) - x * y


def first_update(optimizer, x):
    value, grad = jax.value_and_grad(bowl)(x)
    return optimizer.update(grad, optimizer.init(x), x, value=value, grad=grad, value_fn=bowl)[0]


@jax.jit
def first_updates(optimizers, x):
    return [first_update(optimizer, x) for optimizer in optimizers]


def descend(x, step):
    return first_updates([getattr(optimize, name)(step=step) for name in DESCENT.split()], x)


def anneal(step_size):
    annealing = optimize.simulated_annealing(key=ANNEALING_KEY, step_size=step_size)
    return first_updates([annealing], jnp.ones(2, jnp.result_type(step_size)))


def flip(key, chosen):
    return chosen ^ (jnp.arange(3) == jax.random.randint(key, (), 0, 3))


def miss(chosen, sizes):
    return (chosen @ sizes - 8) ** 2


def choose(sizes, temperature):
    options = {"key": ANNEALING_KEY, "steps": 60, "temperature": temperature}
    return optimize.anneal(miss, [False] * 3, flip, args=(as_array(sizes),), **options)


def as_array(x):
    return jnp.asarray(getattr(x, "values", x))


CASES = [
    Case(
        "optimize.root",
        lambda x0, t: optimize.root(equations, x0, args=(as_array(t),)),
        {"x0": [1.0, 0.5], "t": [2.5, 1.7]},
        bad={"x0": [1.0, float("inf")]},
        vanishing=".value",
        oversized=lambda: optimize.root(cubic, np.zeros(50_000), args=(1.0,)),
    ),
    Case(
        "optimize.least_squares",
        lambda y, lower: optimize.least_squares(
            misfit, [1, 1], args=(as_array(y),), bounds=(lower, 5)
        ),
        {"y": [2.0, 0.7, 0.6], "lower": [2.1, 0.1]},
        bad={"lower": [6.0, 0.1]},
        error="bounds",
    ),
    Case(
        "optimize.minimize",
        lambda t, lower: optimize.minimize(bowl, [1, 1], args=(t,), bounds=(lower, 5)),
        {"t": 1.5, "lower": [0.7, -1.0]},
        bad={"lower": [6.0, -1.0]},
        error="bounds",
    ),
    Case(
        "optimize.brent",
        lambda t, b: optimize.brent(cubic, 0, b, args=(t,)),
        {"t": 3.0, "b": 2.5},
        vanishing=".value",
        bad={"b": -1.0},
    ),
    Case(
        "optimize.golden_section",
        lambda t, b: optimize.golden_section(well, 0, b, args=(t,), tol=1e-15),
        {"t": 3.0, "b": 2.5},
        vanishing=".value",
        bad={"b": -1.0},
    ),
    Case(
        "optimize.minimize_stochastic",
        lambda x0, y: optimize.minimize_stochastic(
            log_loss, x0, y, SGD, key=KEY, batch_size=3, epochs=60
        ),
        {"x0": 0.2, "y": [1.0, 2.5, 4.0]},
        bad={"x0": float("nan")},
    ),
    Case(
        " ".join(f"optimize.{name}" for name in DESCENT.split()),
        lambda x, step: descend(as_array(x), step),
        {"x": [1.0, -0.5], "step": 0.3},
        bad={"step": -0.3},
        exempt=LOOPS,
    ),
    Case(
        "optimize.simulated_annealing",
        anneal,
        {"step_size": 0.5},
        bad={"step_size": 0.0},
        exempt=LOOPS | {"float32": "random draws in float32 are other numbers than in float64"},
    ),
    Case(
        "optimize.anneal",
        choose,
        {"sizes": [3.2, 5.5, 12.0], "temperature": 50.0},
        bad={"temperature": -1.0},
    ),
    Exempt("optimize.Annealed optimize.Solution optimize.LeastSquaresSolution", "result types"),
]
