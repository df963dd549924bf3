import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnum._core import chunked, chunked_lanes, implicit, in_chunks

SIZE = 4
X = np.random.default_rng(0).uniform(1, 50, (3, 7, 2))


def heron(x, scale):
    """√(scale x), by a loop that stops when every entry has settled."""
    return jax.lax.while_loop(
        lambda root: jnp.any(jnp.abs(root**2 - scale * x) > 1e-13 * scale * x),
        lambda root: (root + scale * x / root) / 2,
        scale * x,
    )


def in_one_lane(fn, size):
    lanes = chunked_lanes(fn, size)
    return lambda *arrays: lanes(*(jnp.asarray(x)[None] for x in arrays))[0]


@pytest.fixture(params=[chunked, in_one_lane])
def root(request):
    return request.param(heron, SIZE)


def test_one_member_is_the_plain_function(root):
    np.testing.assert_allclose(jax.jit(root)(X[0, 0], 2.0), np.sqrt(2 * X[0, 0]), 1e-13)


@pytest.mark.parametrize("count", [0, 3, 8, 11])
def test_a_batch_of_any_length_with_an_unbatched_argument(root, count):
    x = X.reshape(-1, 2)[:count]
    np.testing.assert_allclose(jax.jit(jax.vmap(root, (0, None)))(x, 2.0), np.sqrt(2 * x), 1e-13)


def test_nested_batches_along_different_arguments(root):
    scales = np.array([[1.0, 2.0], [3.0, 5.0], [7.0, 11.0]])
    nested = jax.vmap(jax.vmap(jax.vmap(root, (1, None)), (None, 0)))
    roots = jax.jit(nested)(X.swapaxes(1, 2), scales)
    np.testing.assert_allclose(roots, np.sqrt(scales[:, :, None, None] * X[:, None]), 1e-13)


def test_pytrees_static_arguments_and_closed_over_tracers():
    def member(x, scale):
        def fn(tree, key):
            return {"root": heron(tree[key], scale), "constant": jnp.ones(2)}

        return chunked(fn, SIZE)({"x": x}, "x")

    result = jax.jit(jax.vmap(member))(X[0], X[1])
    expected = {"root": np.sqrt(X[0] * X[1]), "constant": np.ones((7, 2))}
    chex.assert_trees_all_close(result, expected, rtol=1e-13)


def test_reverse_derivatives_come_through_the_implicit_rule(root):
    def total(x):
        solution, _, _ = implicit(lambda: (root(x, x), jnp.array(True), None), lambda r: r - x)
        return jnp.sum(solution**3)

    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(total)))(X[0]), 3 * X[0] ** 2, 1e-12)


@pytest.mark.parametrize(("platform", "loops"), [("cpu", 2), ("cuda", 1)])
def test_only_a_cpu_loops_over_chunks(root, platform, loops):
    program = jax.export.export(jax.jit(jax.vmap(root)), platforms=[platform])(X[0], X[1])
    assert program.mlir_module().count("stablehlo.while") == loops


@pytest.mark.usefixtures("either_platform")
def test_the_accelerator_branch_gives_the_same_values(root):
    np.testing.assert_allclose(jax.jit(jax.vmap(root))(X[0], X[1]), np.sqrt(X[0] * X[1]), 1e-13)


@pytest.mark.usefixtures("either_platform")
def test_the_cpu_and_accelerator_branches_give_every_row_its_value():
    rows = np.random.default_rng(0).normal(size=(1001, 2))
    # So wide that even an accelerator takes several chunks, the last one short.
    values = jax.jit(lambda x: in_chunks(lambda r: r[:, 0] * r[:, 1], x, 2**16))(rows)
    np.testing.assert_array_equal(values, rows.prod(axis=1))
