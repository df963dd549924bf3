import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnum.optimize import anneal

CITIES = 20


def reverse_a_stretch(key, tour):
    first, last = jnp.sort(jax.random.randint(key, (2,), 0, len(tour)))
    stops = jnp.arange(len(tour))
    return tour[jnp.where((first <= stops) & (stops <= last), first + last - stops, stops)]


def length(tour, radius):
    places = radius * jnp.exp(2j * jnp.pi * tour / CITIES)
    return jnp.abs(places - jnp.roll(places, 1)).sum()


@pytest.mark.parametrize("radius", [1e-9, 1.0, 1e9])
def test_shortest_tour_of_a_polygon_is_its_perimeter_at_any_scale(radius):
    start = np.random.default_rng(0).permutation(CITIES)
    best = anneal(length, start, reverse_a_stretch, key=jax.random.key(0), args=(radius,))
    assert sorted(best.x.tolist()) == list(range(CITIES))
    assert best.value == pytest.approx(2 * CITIES * radius * np.sin(np.pi / CITIES), rel=1e-12)


@pytest.mark.parametrize(
    ("propose", "message"),
    [(lambda key, x: x[1:], "shapes of x0"), (lambda key, x: x + 0.5, "Start from floats")],
)
def test_a_proposal_unlike_the_start_is_refused(propose, message):
    with pytest.raises(ValueError, match=message):
        anneal(jnp.sum, [1, 2], propose, key=jax.random.key(0))
