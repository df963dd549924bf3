"""Digests of a sweep's parameters and of its function, which are the same in every process."""

import functools
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxnum.sweep._batch import unwrap_keys

# These only call the program that they hold. Their names and rules of derivation change no value.
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call", "remat2"}
_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")


def of_parameters(parameters: Any) -> str:
    """Covers the names, numbers and strings. Other leaves count by their effect on the trace."""
    named = jax.tree.leaves_with_path(unwrap_keys(parameters))
    plain = [(path, x) for path, x in named if eqx.is_array_like(x) or isinstance(x, str)]
    return _Describer().digest([(jax.tree_util.keystr(path), x) for path, x in plain])


def of_function(fn: Any, traced: ClosedJaxpr) -> str:
    """Covers the operations and constants of a member's trace, and the arrays of a model `fn`."""
    return _Describer().digest([traced, jax.tree.leaves(eqx.filter(fn, eqx.is_array))])


class _Describer:
    """Turns values into words. A printed jaxpr would not do: it hides constants."""

    def __init__(self) -> None:
        self._programs: dict[int, str] = {}  # a kernel's program recurs wherever it is called

    def digest(self, value: Any) -> str:
        return _hash(self._words(value))

    def _words(self, value: Any) -> Iterator[str]:
        if isinstance(value, ClosedJaxpr | Jaxpr):  # in newer JAX, these are one class
            program = value.jaxpr if isinstance(value, ClosedJaxpr) else value
            if id(program) not in self._programs:
                self._programs[id(program)] = _hash(self._program(program))
            yield self._programs[id(program)]
            yield from self._words(getattr(value, "consts", ()))
        elif isinstance(value, tuple | list):
            yield f"{len(value)} items"
            for item in value:
                yield from self._words(item)
        elif isinstance(value, Mapping):
            yield from self._words(sorted(value.items(), key=lambda item: str(item[0])))
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self.digest, value))
        elif value is None or isinstance(value, jax.sharding.Sharding):
            yield "None"  # where an array lies changes no value
        elif isinstance(value, str | bool | int | float | complex):
            yield repr(value)
        elif callable(value):
            yield _name(value)
        elif hasattr(value, "__array__"):
            yield _array(value)
        else:
            yield _ADDRESS.sub("", repr(value))

    def _program(self, program: Jaxpr) -> Iterator[str]:
        numbers: dict[Any, int] = {}

        def name(variable: Any) -> str:
            kind = variable.aval
            words = f"{getattr(kind, 'dtype', '')}{getattr(kind, 'shape', '')}"
            if isinstance(variable, Literal):
                return words + _array(variable.val)
            return f"{words}{numbers.setdefault(variable, len(numbers))}"

        yield from map(name, (*program.constvars, *program.invars))
        for equation in program.eqns:
            primitive, options = equation.primitive.name, equation.params
            if primitive in _CALLS:
                options = {k: v for k, v in options.items() if isinstance(v, ClosedJaxpr | Jaxpr)}
            yield from (*map(name, equation.invars), primitive, *map(name, equation.outvars))
            yield from self._words(options)
        yield from ("return", *map(name, program.outvars))


def _name(fn: Any) -> str:
    """A callback is not traced, so it goes by its name and the numbers that are bound to it."""
    fn = getattr(fn, "callback_func", fn)  # JAX wraps a callback, to flatten its arguments
    if isinstance(fn, functools.partial):
        return _name(fn.func) + of_parameters((fn.args, fn.keywords))
    name = getattr(fn, "__qualname__", None) or getattr(fn, "__name__", type(fn).__qualname__)
    return f"{getattr(fn, '__module__', '')}.{name}"


def _array(value: Any) -> str:
    array = np.asarray(jax.tree.leaves(unwrap_keys(value))[0], order="C")
    content = hashlib.sha256(array.reshape(-1).view(np.uint8).data).hexdigest()
    return f"{array.dtype}{array.shape}{content}"


def _hash(words: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(words).encode(errors="backslashreplace")).hexdigest()
