import json
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from jaxnum import interpolate, optimize, projection, quadrature, sequence

METHODS = ["root", "fixed_point", "minimize", "farmer_toda"]
VALUES = pytest.approx([0.3, 0.8], rel=1e-7)


@pytest.fixture(scope="module")
def results():
    script = Path(__file__).with_name("two_devices.py")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.mark.parametrize("method", METHODS)
def test_each_device_solves_its_own_problem_inside_shard_map(results, method):
    assert results["shard_map"][method] == VALUES


def test_derivatives_inside_shard_map_are_not_summed_over_devices(results):
    assert results["slopes"] == pytest.approx([len(METHODS)] * 2, rel=1e-6)
    assert results["dynamic slopes"] == pytest.approx([2, 2], rel=1e-6)


def test_an_objective_summed_over_devices_has_one_minimum(results):
    assert results["pooled"] == pytest.approx(0.55, rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_vmap_over_an_explicit_axis(results, method):
    assert results["explicit"][method] == VALUES


def test_a_callback_may_close_over_an_array_on_an_explicit_mesh(results):
    assert results["closed over"] == pytest.approx(0.3, rel=1e-7)
    assert results["remedy"] == VALUES


def scaled(c):
    return lambda x: ({"gap": x["a"] - c * x["z"]}, {})


STEADY, BASIS = {"a": 0.0, "z": 0.0}, interpolate.ChebyshevBasis(2, 0.0, 1.0)
# Each is c, which reaches the method only through its callback.
CLOSURES = {
    "brent": lambda c: optimize.brent(lambda x: x**2 - c**2, 0.0, 5.0).x,
    "from_density": lambda c: quadrature.from_density(1, lambda x: -((x - c) ** 2), -9, 13).nodes[
        0
    ],
    "projection": lambda c: projection.solve(lambda f, x: f(x) - c, BASIS, lambda x: x).function(0),
    "linearize": lambda c: sequence.linearize(scaled(c), STEADY, "z", 3).jacobian["a"]["z"][0, 0],
}


@pytest.mark.parametrize("name", CLOSURES)
def test_only_the_callback_may_differ_among_devices(name):
    mesh = jax.sharding.Mesh(jax.devices()[:1], ("device",))

    @jax.shard_map(mesh=mesh, in_specs=jax.P("device"), out_specs=jax.P("device"))
    def call(c):
        return CLOSURES[name](c[0])[None]

    assert jax.jit(call)(jax.numpy.array([2.0]))[0] == pytest.approx(2, rel=1e-9)
