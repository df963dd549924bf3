"""A sweep in a process of its own: `worker.py OUTPUT CHECKPOINT DEVICES [PORT RANK]`."""

import sys

import jax
import jax.numpy as jnp
import numpy as np

from jaxnum.sweep import sweep
from tests.sweep import resumable


def collatz_steps(n):
    """A loop whose length differs by member, so that devices must not wait for each other."""

    def step(state):
        return jnp.where(state[0] % 2, 3 * state[0] + 1, state[0] // 2), state[1] + 1

    return jax.lax.while_loop(lambda state: state[0] > 1, step, (n, 0))[1]


def place(n):
    """The process that evaluates these members, and how many of them one device has."""
    return np.tile(np.int32([jax.process_index(), len(n)]), (len(n), 1))


def member(p):
    return {
        "steps": collatz_steps(p["n"]),
        "root": p["scale"] * jnp.sqrt(p["n"] - 3.0),
        "place": jax.pure_callback(place, jnp.zeros(2, int), p["n"], vmap_method="expand_dims"),
    }


def on_a_users_mesh(kind):
    """Each result is 6 x for x = 0, ..., 7."""
    with jax.set_mesh(jax.make_mesh((2, 2), ("a", "b"), (kind, kind))):
        x, whole = jax.device_put(np.arange(8.0), jax.P("a")), jnp.arange(4.0)
        split = jax.device_put(whole, jax.P("b"))

        def total(x):
            return (x * split).sum()

        def names_an_axis(x):
            summed = jax.shard_map(
                lambda x: jax.lax.psum(x, "a"), in_specs=jax.P(), out_specs=jax.P()
            )
            return 3 * summed(x)

        return [
            x + sweep(lambda x: 5 * x, x),
            sweep(lambda x: 6 * x, x, devices=1),
            sweep(lambda x: (x * whole).sum(), x, chunk_size=3),
            sweep(total, x),
            sweep(names_an_axis, x),
            jax.jit(lambda x: sweep(total, x, chunk_size=3))(x),
        ]


if __name__ == "__main__":
    output, checkpoint, devices, *cluster = sys.argv[1:]
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", int(devices))
    if cluster:
        address = f"127.0.0.1:{cluster[0]}"
        jax.distributed.initialize(
            address,
            num_processes=2,
            process_id=int(cluster[1]),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
    parameters = {"n": np.arange(1, 28), "scale": jnp.array(2.0)}
    results = sweep(member, parameters, chunk_size=3)
    with jax.set_mesh(jax.make_mesh((4,), ("device",))):
        results["resumed"] = np.asarray(resumable.run(checkpoint, chunk_size=2))
    results["computed"] = sorted(set(resumable.computed))
    if not cluster:
        results["explicit"] = on_a_users_mesh(jax.sharding.AxisType.Explicit)
        results["auto"] = on_a_users_mesh(jax.sharding.AxisType.Auto)
    np.savez(output, **results)
