"""`sweep` against `jit(vmap)`, on all cores against one, and with a checkpoint.

Peak memory and the count of cores belong to a process, so those rows run in new ones:
`python -m benchmarks.speed_sweep JOB SIZE` does the job for each line of its input, and prints the
result. They need Linux.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from subprocess import PIPE

import jax
import numpy as np

from benchmarks.harness import Row, in_turns, measure
from jaxnum.discretize import farmer_toda
from jaxnum.models import GrowthModel
from jaxnum.sweep import sweep

STATUS = Path("/proc/self/status")
SECONDS = 10  # of a sweep that is worth a checkpoint


def shocks(count, rho, sigma):
    rng = np.random.default_rng(0)
    return {"rho": rng.uniform(*rho, count), "sigma": rng.uniform(*sigma, count)}


def chain_parameters(count):
    return shocks(count, rho=(0.3, 0.95), sigma=(0.005, 0.05))


def chain_moments(p):
    chain = farmer_toda(9, p["rho"], p["sigma"])
    return {"std": chain.std(), "autocorrelation": chain.autocorrelation()}


def growth_moments(p):
    return GrowthModel(**p).moments()


@contextlib.contextmanager
def new_process(job, size):
    """A function that has the job done in another process, once that has started."""
    command = [sys.executable, "-m", "benchmarks.speed_sweep", job.__name__, str(size)]
    # JAX would otherwise reserve an accelerator's memory, which this process already holds.
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    with subprocess.Popen(command, env=environment, stdin=PIPE, stdout=PIPE, text=True) as process:

        def ask():
            print(file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        process.stdout.readline()
        yield ask


def peak_megabytes(count):
    """The process's peak, less the sweep's inputs and outputs."""
    parameters = chain_parameters(count)
    results = sweep(chain_moments, parameters)
    # Unlike `resource.getrusage`, this does not inherit the peak of the parent process.
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", STATUS.read_text())[0])
    if jax.default_backend() != "cpu":
        peak += jax.devices()[0].memory_stats()["peak_bytes_in_use"]
    return (peak - sum(leaf.nbytes for leaf in jax.tree.leaves((parameters, results)))) / 1e6


def growth_on_cores(cores):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    jax.config.update("jax_platforms", "cpu")
    parameters = shocks(1000, rho=(0.8, 0.97), sigma=(0.004, 0.015))
    return sweep(growth_moments, parameters, progress=False)["output_std"].tolist()


def throughput():
    parameters, batched = chain_parameters(10**6), jax.jit(jax.vmap(chain_moments))
    first = jax.device_put({name: values[:4096] for name, values in parameters.items()})
    ours = measure(lambda: sweep(chain_moments, parameters, progress=False), budget=0.5)
    theirs = measure(lambda: batched(first))
    error = np.max(np.abs(ours.result["autocorrelation"] - parameters["rho"]))
    work = "`sweep` of a 9-state `farmer_toda` chain's moments, 10⁶ sets, per set"
    against, accuracy = "`jit(vmap)` of 4,096", f"autocorrelation off by {error:.0e}"
    yield Row(work, against, ours.per(10**6), theirs.per(4096), accuracy, at_least=1)


def memory():
    if not STATUS.exists():
        return
    with new_process(peak_megabytes, 10**6) as many, new_process(peak_megabytes, 10**5) as few:
        large, small = many(), few()
    work = "Its peak memory, apart from inputs and outputs"
    yield Row(work, "`sweep` of 10⁵ sets", large, small, "", at_most=1.5, unit="MB")


def cores():
    if not hasattr(os, "sched_setaffinity") or len(os.sched_getaffinity(0)) < 2:
        return
    with new_process(growth_on_cores, 2) as on_two, new_process(growth_on_cores, 1) as on_one:
        two, one = in_turns(on_two, on_one, budget=15)
    accuracy = f"agree to {np.max(np.abs(np.divide(two.result, one.result) - 1)):.0e}"
    work = "`sweep` of `GrowthModel.moments`, 1,000 sets, two CPU cores"
    yield Row(work, "one core", two, one, accuracy, at_least=1.5)


def once(work):
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def checkpoint():
    def plain():
        return sweep(chain_moments, parameters, progress=False)

    def saved():
        # Beside the checkout, since the system's temporary folder may be in memory.
        with tempfile.TemporaryDirectory(dir=Path(__file__).parent) as folder:
            return sweep(chain_moments, parameters, progress=False, checkpoint=folder)

    parameters = chain_parameters(10**5)
    count = int(10**5 * SECONDS / measure(plain, budget=0.2).seconds)
    saved()
    parameters = chain_parameters(count)
    # In this order, a steady drift in the machine's speed cancels.
    times, results = zip(*map(once, (plain, saved, saved, plain)), strict=True)
    same = all(map(np.array_equal, *map(jax.tree.leaves, results[:2])))
    noise = abs(times[3] / times[0] - 1)
    accuracy = f"{'same' if same else 'other'} results; two plain runs differ by {noise:.0%}"
    work = f"`sweep` of those moments with a checkpoint, {count / 1e6:.1f} million sets"
    ours, theirs = (times[1] + times[2]) / 2, (times[0] + times[3]) / 2
    yield Row(work, "without one", ours, theirs, accuracy, at_most=1.05)


BENCHMARKS = [throughput, memory, checkpoint, cores]

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    job = {"peak_megabytes": peak_megabytes, "growth_on_cores": growth_on_cores}[sys.argv[1]]
    print("ready", flush=True)
    for _ in sys.stdin:
        print(json.dumps(job(int(sys.argv[2]))), flush=True)
