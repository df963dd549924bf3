"""How to run a sweep, judged from one member's program without compiling it."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from jax.extend.core import ClosedJaxpr, Jaxpr

# The bytes that a chunk's largest array may take; a program keeps some ten such arrays. A CPU is
# fastest when they stay in its cache, and an accelerator when it has as much work as fits.
_CPU_BYTES, _ACCELERATOR_BYTES = 2**21, 2**28
# On a CPU, so many chunks share out evenly among cores and move the progress bar...
_CHUNKS = 16
_SMALLEST_SHARE = 16  # ...unless that makes them too small to vectorize
_LARGE_MEMBER = 2**13  # bytes; a member with such an array vectorizes well on its own

# On a CPU each of these splits a batch among XLA's threads, and blocks its own until they finish.
# Programs that do so side by side can block them all, for good.
_BLOCKING = {
    *("cholesky", "eig", "eigh", "fft", "geqp3", "geqrf", "hessenberg", "householder_product"),
    *("lu", "ormqr", "qr", "schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"),
}


class Plan(NamedTuple):
    """A way to run chunks."""

    chunk_size: int  # a power of two, so that sweeps of similar lengths share one program
    vectorize: bool  # whether a device evaluates its members together, or one after another
    threads: int  # the chunks that may run at once; XLA keeps a small program on one core


def make_plan(program: Jaxpr, share: int, devices: Sequence[Any]) -> Plan:
    """The plan for `share` members on each device."""
    steps = list(equations(program))
    arrays = (variable.aval for equation in steps for variable in equation.outvars)
    largest = max([1, *(a.size * a.dtype.itemsize for a in arrays if hasattr(a, "dtype"))])
    if devices[0].platform != "cpu":
        return Plan(_power_of_two(_ACCELERATOR_BYTES // largest), vectorize=True, threads=1)

    size = _power_of_two(min(_CPU_BYTES // largest, max(share // _CHUNKS, _SMALLEST_SHARE)))
    blocking = [equation for equation in steps if equation.primitive.name in _BLOCKING]
    vectorize = not blocking or (len(devices) == 1 and largest < _LARGE_MEMBER)
    may_block = any(
        vectorize or equation.primitive.name == "fft" or equation.invars[0].aval.ndim > 2
        for equation in blocking
    )
    return Plan(size, vectorize, 1 if may_block or len(devices) > 1 else _cores())


def equations(program: Jaxpr, seen: set[int] | None = None) -> Iterator[Any]:
    """Those of a program and of all that it calls."""
    seen = set() if seen is None else seen
    seen.add(id(program))
    for equation in program.eqns:
        yield equation
        for value in equation.params.values():
            for item in value if isinstance(value, tuple) else (value,):
                inner = item.jaxpr if isinstance(item, ClosedJaxpr) else item
                if isinstance(inner, Jaxpr) and id(inner) not in seen:
                    yield from equations(inner, seen)


def _power_of_two(size: int) -> int:
    return 1 << max(size.bit_length() - 1, 0)


def _cores() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
