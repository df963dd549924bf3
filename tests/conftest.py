import gc
import itertools
import os
from pathlib import Path

import equinox as eqx
import jax
import pytest
from hypothesis import HealthCheck, settings

jax.config.update("jax_enable_x64", True)

# The suite's time goes into compiling thousands of programs that each run once, so it asks for
# quick compilation. Set XLA_FLAGS, even to nothing, to test the code that users get by default.
QUICKLY = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if jax.__version_info__ < (0, 11):
    QUICKLY.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(QUICKLY))
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(100_000, 50, 100)  # tracing makes many objects, which JAX's caches keep alive

# Seeded and short; the first example of a test pays for compilation, so there is no deadline.
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(params=["cpu", "default"])
def either_platform(request, monkeypatch):
    """Runs a test on the CPU's branch of `platform_dependent`, and then on an accelerator's."""
    monkeypatch.setattr(
        jax.lax, "platform_dependent", lambda *args, **ways: ways[request.param](*args)
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keeps each package's tests on one worker, where they share their compiled kernels."""
    for item in items:
        if item.get_closest_marker("xdist_group") is None:
            in_package = item.path.parent.name != "tests"
            group = item.path.parent.name if in_package else item.path.stem
            item.add_marker(pytest.mark.xdist_group(group))


MAPPINGS, FINISHED = Path("/proc/self/maps"), itertools.count(1)


def pytest_runtest_teardown():
    """Each cached kernel holds memory mappings, and Linux aborts a process that needs 65,530."""
    if next(FINISHED) % 20 or not MAPPINGS.exists():
        return
    if MAPPINGS.read_bytes().count(b"\n") > 35_000:
        eqx.clear_caches()
        jax.clear_caches()
        gc.collect()


def pytest_sessionfinish():
    """A last collection of JAX's caches takes so long that xdist interrupts its workers."""
    gc.freeze()
