"""Run by test_sharding.py, since a process fixes its number of devices when it starts."""

import contextlib
import json

import jax
import jax.numpy as jnp
import numpy as np

from jaxnum import discretize, dynamic, optimize

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
mesh = jax.make_mesh((2,), ("device",), (jax.sharding.AxisType.Explicit,))
values = jax.device_put(np.array([0.3, 0.8]), jax.NamedSharding(mesh, jax.P("device")))


def solutions(a):
    """Each equals a."""
    chain = discretize.farmer_toda(3, a, 0.1)
    return {
        "root": optimize.root(lambda v, a: v**3 - a**3, 1.0, args=(a,)).x,
        "fixed_point": optimize.fixed_point(lambda v, a: (v + a) / 2, 1.0, args=(a,)).x,
        "minimize": optimize.minimize(lambda v, a: jnp.cosh(v - a), 1.0, args=(a,)).x,
        "farmer_toda": chain.expect(chain.states)[0] / chain.states[0],
    }


@jax.shard_map(mesh=mesh, in_specs=jax.P("device"), out_specs=jax.P("device"))
def each_its_own(a):
    slope = jax.grad(lambda a: sum(solutions(a).values()))
    return jax.tree.map(lambda x: x[None], (solutions(a[0]), slope(a[0])))


@jax.shard_map(mesh=mesh, in_specs=jax.P("device"), out_specs=jax.P())
def all_together(a):
    return optimize.minimize(lambda v: jax.lax.psum(jnp.sum((v - a) ** 2), "device"), 1.0).x


def dynamic_programs(beta):
    """Twice β: the impatient end up eating their income of one, and the other agent chooses β."""
    eat = dynamic.euler(lambda x, z, p: x + 1, discount=beta, gamma=1.0)
    kept = dynamic.Problem(eat, grid=np.linspace(0, 4, 5), chain=None).steady_state(
        {}, initial=np.full((1, 5), 0.2)
    )
    step = dynamic.bellman(
        lambda x, z, c, p: -((c - beta) ** 2),
        lambda x, z, c, p: c,
        bounds=lambda x, z, p: (0.0, 1.0),
        discount=0.5,
        points=4,
    )
    chosen = dynamic.Problem(step, grid=np.linspace(0, 1, 4), chain=None).solve({})
    return beta * kept.aggregates["consumption"] + chosen.outcomes["amount"][0, 0]


def closed_over(a):
    return optimize.root(lambda v: v**3 - a**3, 1.0).x


results = {}
results["shard_map"], results["slopes"] = jax.jit(each_its_own)(values)
slope = jax.shard_map(
    lambda a: jax.grad(dynamic_programs)(a[0])[None],
    mesh=mesh,
    in_specs=jax.P("device"),
    out_specs=jax.P("device"),
)
results["dynamic slopes"] = jax.jit(slope)(values)
results["pooled"] = jax.jit(all_together)(values)
# Later versions of JAX cannot batch even `jnp.where` of two constants without the mesh.
with jax.set_mesh(mesh) if jax.__version_info__ >= (0, 11) else contextlib.nullcontext():
    results["explicit"] = jax.jit(jax.vmap(solutions))(values)
with jax.set_mesh(mesh):
    results["closed over"] = jax.jit(closed_over)(0.3)
    remedy = jax.sharding.auto_axes(jax.vmap(closed_over), out_sharding=jax.P("device"))
    results["remedy"] = jax.jit(remedy)(values)
print(json.dumps(jax.tree.map(lambda x: np.asarray(x).tolist(), results)))
