import jax
import numpy as np
import pytest

from jaxnum.interpolate._search import count_passed
from tests.interpolate.data import quickly

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(("n", "points"), [(3, 50), (9, 50), (40, 40_000), (300, 40_000)])
def test_search_agrees_with_numpy_on_and_next_to_the_breaks(n, points):
    search = quickly(count_passed)
    even, clustered = np.linspace(0, 1, n), np.geomspace(1e-30, 1, n)
    for breaks in (even, clustered, 1e9 + even, np.sort(RANDOM.normal(size=n))):
        x = np.concatenate([[-np.inf, np.inf, np.nan], breaks, np.nextafter(breaks, -9) - 1e-300])
        x = np.append(x, RANDOM.uniform(breaks[0] - 1, breaks[-1] + 1, points - len(x)))
        expected = np.where(np.isnan(x), 0, np.searchsorted(breaks, x, side="right"))
        np.testing.assert_array_equal(search(breaks, x), expected)


def test_search_maps_over_points_and_breaks_in_either_order():
    breaks, x = np.sort(RANDOM.normal(size=(3, 20))), RANDOM.normal(size=5)
    expected = np.array([np.searchsorted(row, x) for row in breaks])
    points_inside = jax.vmap(jax.vmap(count_passed, (None, 0)), (0, None))
    breaks_inside = jax.vmap(jax.vmap(count_passed, (0, None)), (None, 0), 1)
    for search in (points_inside, breaks_inside):
        np.testing.assert_array_equal(quickly(search)(breaks, x), expected)
