"""Timing a first call in a new process, on this tree or on the released one."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Timing

ROOT = Path(__file__).parent.parent
RELEASED = "255b724"

_SCRIPT = """
import json, sys, time
import jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)
jax.devices()
import jaxnum
assert jaxnum.__file__.startswith(sys.argv[1]), jaxnum.__file__
exec(sys.argv[2])

def _timed(work):
    start = time.perf_counter()
    result = jax.block_until_ready(eval(work, globals()))
    return time.perf_counter() - start, [np.ravel(leaf) for leaf in jax.tree.leaves(result)]

_first, _result = _timed(sys.argv[3])
_warm = min(_timed(sys.argv[3])[0] for _ in range(int(sys.argv[4]))) if int(sys.argv[4]) else _first
print(json.dumps([_warm, _first, np.concatenate(_result).tolist()]))
"""


def first_call(setup, work, *, released=False, warm_calls=0):
    """Times the expression `work` in a new process, in float64, with no cache and no XLA flag.

    The statements in `setup` run first and are not timed. They find `jax`, `jnp` and `np` imported.
    The timing's `result` is a vector of all that `work` returns. Its `seconds` are those of the
    first call too, unless there are `warm_calls`.
    """
    tree = str((Path(_released_tree().name) if released else ROOT).resolve())
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    command = [sys.executable, "-c", _SCRIPT, tree, setup, work, str(warm_calls)]
    output = subprocess.check_output(command, cwd=tree, env=environment | {"PYTHONPATH": tree})
    seconds, first, result = json.loads(output.splitlines()[-1])
    return Timing(seconds, first, np.array(result))


def against_released(ours, theirs, runs=3):
    """The quickest first call of each pair of `setup` and `work`, the second on the released tree.

    They alternate, since a single run of several seconds catches any drift in the machine's speed.
    """
    pairs = [(first_call(*ours), first_call(*theirs, released=True)) for _ in range(runs)]
    return [min(side, key=lambda timing: timing.first) for side in zip(*pairs, strict=True)]


@functools.cache
def _released_tree():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASED, "jaxnum"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder
