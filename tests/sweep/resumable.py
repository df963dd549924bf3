"""A sweep that records which members it computes, and the same in a process that awaits a kill."""

import contextlib
import os
import signal
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from jaxnum import optimize, sweep

EXPECTED = np.cbrt(np.arange(30) + 1)
computed, hooks = [], []


def visit(n):
    members = np.asarray(n).tolist()
    for hook in hooks:
        hook(members)
    computed.extend(members)
    return n


def cube_root(n):
    n = jax.pure_callback(visit, n, n, vmap_method="expand_dims")
    return optimize.brent(lambda x: x**3 - (n + 1), jnp.zeros(()), 4.0).x


def run(checkpoint, **options):
    computed.clear()
    with jax.enable_x64(False):
        return sweep(cube_root, np.arange(30), checkpoint=checkpoint, **options)


def saved(checkpoint):
    """The members in a folder, read without jaxnum."""
    members = set()
    for path in Path(checkpoint).glob("rows-*.npz"):
        with np.load(path) as file:
            members.update(file["members"].tolist())
    return sorted(members)


@contextlib.contextmanager
def before_each_chunk(hook):
    hooks.append(hook)
    try:
        yield
    finally:
        hooks.remove(hook)


def failing_at(bad):
    def fail(members):
        if set(members) & set(bad):
            raise RuntimeError("not today")

    return before_each_chunk(fail)


def crash(checkpoint):
    """Save 12 members and wait for input, then be killed halfway through the next save."""

    def write_half(stream, **_):
        stream.write(b"PK\x03\x04")
        stream.flush()
        os.kill(os.getpid(), signal.SIGKILL)

    def stall(members):
        if 12 in members:
            input()
            np.savez = write_half
        if 16 in members:
            threading.Event().wait()

    with before_each_chunk(stall):
        run(checkpoint, chunk_size=4, devices=1)
