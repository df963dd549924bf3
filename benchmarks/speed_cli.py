"""The `jaxnum` command as a process, and the growth of its reading time with the file."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import babel
import numpy as np

from benchmarks.harness import Row, in_turns
from jaxnum.cli import _discretize
from jaxnum.cli._arguments import parse
from jaxnum.datasets import read

# From an independent implementation, to the digits that it gave.
PARAMETERS = {"rho": 0.90519, "sigma": 0.011739, "delta": 0.008792}

# Linux starts a child's peak memory at the size of its parent, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*arguments):
    """The seconds, peak megabytes and output of one Python process."""
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    command = [sys.executable, "-c", LAUNCHER, *arguments]
    *output, last = subprocess.check_output(command, env=environment, text=True).splitlines()
    seconds, peak = map(float, last.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, "".join(output)


def calibration():
    imports = np.median([process("-c", "import jax, equinox, optax")[0] for _ in range(3)])
    runs = [process("-m", "jaxnum", "calibrate", "--json", "--no-cache") for _ in range(3)]
    seconds, megabytes, output = sorted(runs)[1]
    found = json.loads(output)["parameters"]
    error = max(abs(found[name] / value - 1) for name, value in PARAMETERS.items())
    accuracy = f"parameters within {error:.0e} of the known ones"
    work = "`jaxnum calibrate` as a process, no compilation cache"
    yield Row(work, "`import jax, equinox, optax`", seconds, imports, accuracy, at_most=10)
    yield Row("its peak memory", "1 GB", megabytes, 1000.0, "", at_most=1, unit="MB")


def reading():
    series = np.random.default_rng(0).normal(size=10**6)

    def reader(folder, rows):
        path = Path(folder, f"{rows}.csv")
        lines = (f"{t},{x!r},1.5\n" for t, x in enumerate(series[:rows].tolist()))
        path.write_text("t,x,y\n" + "".join(lines))
        return lambda: read(path, "x").values

    with tempfile.TemporaryDirectory() as folder:
        small, large = in_turns(reader(folder, 10**5), reader(folder, 10**6), budget=8)
    work, against = "reading a CSV of 1,000,000 rows", "ten times 100,000 rows"
    accuracy = f"largest error {np.abs(large.result - series).max():g}"
    yield Row(work, against, large.seconds, 10 * small.seconds, accuracy, at_most=1.5)


def dates():
    series = np.random.default_rng(0).normal(size=10**6).round(6)
    hours = np.datetime64("1900-01-01T00:00") + 60 * np.arange(len(series))
    iso = hours.astype(str).tolist()
    names = list(babel.Locale("fr").months["format"]["wide"].values())
    french = (f"{int(t[8:10])} {names[int(t[5:7]) - 1]} {t[:4]} {t[11:]}" for t in reversed(iso))

    def prepare(path, labels, values):
        lines = (f"{label},{x}\n" for label, x in zip(labels, values.tolist(), strict=True))
        path.write_text("date,x\n" + "".join(lines), "utf-8")
        start = time.perf_counter()
        sample = _discretize.prepare(parse(["discretize", str(path), "--ar", "1"]))
        return time.perf_counter() - start, np.abs(sample.values - series).max()

    with tempfile.TemporaryDirectory() as folder:
        ours, error = prepare(Path(folder, "french.csv"), french, series[::-1])
        theirs, _ = prepare(Path(folder, "iso.csv"), iso, series)
    work = "reading 1,000,000 rows for `--ar`, dated as `3 août 2013 15:00`, newest first"
    yield Row(work, "ISO dates, oldest first", ours, theirs, f"largest error {error:g}", at_most=2)


BENCHMARKS = [calibration, reading, dates]
