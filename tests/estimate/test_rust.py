import jax.numpy as jnp
import pytest

from jaxnum.estimate import maximum_likelihood
from tests.estimate import buses
from tests.support import outside_data


def test_bus_group_4_gives_table_ix_of_rust():
    state, replaced = buses.choices(outside_data(buses.FILE.name))
    fit = maximum_likelihood(
        lambda p: jnp.log(buses.chances(p)[state, replaced]), buses.START, errors="outer"
    )
    assert fit.parameters == pytest.approx({"replacement": 10.075, "upkeep": 2.293}, abs=5e-4)
    assert fit.standard_errors == pytest.approx({"replacement": 1.582, "upkeep": 0.638}, abs=1e-3)
    assert fit.log_likelihood == pytest.approx(-163.584, abs=5e-4)
