import errno
import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnum import JaxnumWarning
from jaxnum.sweep import Interrupted, _checkpoint, sweep
from tests.support import ROOT, compilations
from tests.sweep import resumable

X = np.arange(6.0)


def double(x):
    return 2 * x


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_resumes_with(folder, missing):
    np.testing.assert_allclose(resumable.run(folder, chunk_size=8), resumable.EXPECTED, rtol=1e-6)
    assert sorted(set(resumable.computed)) == list(missing)


@pytest.fixture
def saving_often(monkeypatch):
    monkeypatch.setattr(_checkpoint, "_PAUSE", 0.005)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_process_killed_while_it_writes_keeps_all_that_it_saved(tmp_path):
    program = f"from tests.sweep.resumable import crash; crash({str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", program], cwd=ROOT, stdin=subprocess.PIPE) as job:
        try:
            # The rows reach the disk although no later chunk finishes.
            wait_until(lambda: len(resumable.saved(tmp_path)) == 12 or job.poll() is not None)
            job.communicate(b"\n", timeout=300)
        finally:
            job.kill()
    assert job.returncode == -signal.SIGKILL
    assert_resumes_with(tmp_path, range(12, 30))
    with compilations() as compiled:
        assert_resumes_with(tmp_path, [])
    assert not compiled


@pytest.mark.usefixtures("saving_often")
def test_a_full_disk_stops_the_sweep_and_spoils_nothing(tmp_path, monkeypatch):
    failed = threading.Event()

    def full(_):
        failed.set()
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_the_disk(members):
        if 8 in members:
            wait_until(lambda: len(resumable.saved(tmp_path)) == 8)
            monkeypatch.setattr(os, "fsync", full)
        if 16 in members:
            failed.wait(300)

    message = "No space left.*same call again"
    with resumable.before_each_chunk(fill_the_disk), pytest.raises(OSError, match=message) as e:
        resumable.run(tmp_path, chunk_size=8, devices=1)
    monkeypatch.undo()
    assert e.value.errno == errno.ENOSPC
    assert len(contents(tmp_path)) == 2
    assert_resumes_with(tmp_path, range(8, 30))


@pytest.mark.usefixtures("saving_often")
def test_a_slow_disk_holds_the_sweep_back(tmp_path, monkeypatch):
    def slow(_):
        started = len(resumable.computed)
        time.sleep(0.3)
        ahead.append(len(resumable.computed) - started)

    ahead = []
    monkeypatch.setattr(os, "fsync", slow)
    monkeypatch.setattr(_checkpoint, "_AT_RISK", 0.02)
    with resumable.before_each_chunk(lambda _: time.sleep(0.03)):
        resumable.run(tmp_path, chunk_size=8, devices=1)
    assert max(ahead) <= 8


def test_an_interrupt_saves_the_finished_rows(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxnum.sweep._progress.ProgressBar.advance", interrupt)
    with pytest.raises(Interrupted) as caught:
        sweep(double, X, chunk_size=2, checkpoint=tmp_path)
    assert caught.value.results.tolist() == [0, 2]
    assert resumable.saved(tmp_path)[:2] == [0, 1]


def test_a_member_that_raised_is_tried_again(tmp_path):
    with pytest.warns(JaxnumWarning, match="2 of 30"), resumable.failing_at([5, 29]):
        resumable.run(tmp_path, chunk_size=8)
    assert_resumes_with(tmp_path, [5, 29])


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-40], lambda b: b.replace(np.float32(3).tobytes(), b"\0" * 4)],
    ids=["empty", "cut short", "altered"],
)
def test_rows_that_were_damaged_later_are_computed_again(tmp_path, damage):
    x = np.float32([1, 1.5, 2])
    sweep(double, x, checkpoint=tmp_path)
    (path,) = tmp_path.glob("rows-*.npz")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(JaxnumWarning, match=f"{path.name} cannot be read"):
        assert sweep(double, x, checkpoint=tmp_path).tolist() == [2, 3, 4]


def test_every_kind_of_result_comes_back_as_it_was(tmp_path):
    def mixed(key):
        x = jax.random.normal(key, (2, 3))
        numbers = [x, x.astype(jnp.bfloat16), 1j * x, x > 0, jnp.int8(3), x[:0], -jnp.inf]
        return {"numbers": numbers, "key": jax.random.fold_in(key, 1), "label": "a", "none": None}

    keys = jax.random.split(jax.random.key(0), 5)
    first, again = (sweep(mixed, keys, checkpoint=tmp_path) for _ in range(2))
    chex.assert_trees_all_equal(first["numbers"], again["numbers"], strict=True)
    assert (again["key"] == first["key"]).all()
    assert (again["label"], again["none"], len(contents(tmp_path))) == ("a", None, 2)


def test_the_files_have_the_format_of_the_manual(tmp_path):
    folder = tmp_path / "new" / "folder"
    sweep(lambda x: {"b": x > 2, "a": x * jnp.ones(2)}, X, checkpoint=str(folder))
    description = json.loads((folder / "sweep.json").read_text())
    assert (description["format"], description["members"]) == (1, 6)
    assert description["results"] == [
        {"name": "['a']", "shape": [2], "dtype": "float64"},
        {"name": "['b']", "shape": [], "dtype": "bool"},
    ]
    with np.load(*folder.glob("rows-*.npz"), allow_pickle=False) as file:
        assert (file.files, file["id"]) == (
            ["id", "members", "result_0", "result_1"],
            description["id"],
        )
        np.testing.assert_array_equal(file["result_0"], np.outer(X[file["members"]], [1, 1]))


@pytest.mark.usefixtures("saving_often")
@pytest.mark.parametrize(("full_file", "files"), [(2**20, 1), (150, 2)])
def test_small_saves_share_a_file(tmp_path, monkeypatch, full_file, files):
    def wait_for_the_save(members):
        wait_until(lambda: len(resumable.saved(tmp_path)) == members[0])

    monkeypatch.setattr(_checkpoint, "_FULL_FILE", full_file)
    with resumable.before_each_chunk(wait_for_the_save):
        resumable.run(tmp_path, chunk_size=8, devices=1)
    assert len(list(tmp_path.glob("rows-*.npz"))) == files
    assert_resumes_with(tmp_path, [])


def test_runs_that_start_together_share_a_folder_or_are_refused(tmp_path, monkeypatch):
    together, link = threading.Barrier(4, timeout=300), os.link

    def link_together(*paths):
        together.wait()  # each has found the folder empty
        link(*paths)

    monkeypatch.setattr(os, "link", link_together)
    with ThreadPoolExecutor(4) as pool:
        runs = [pool.submit(sweep, double, X + i % 2, checkpoint=tmp_path) for i in range(4)]
    winner = int(runs[0].exception() is not None)
    for run in runs[winner::2]:
        np.testing.assert_array_equal(run.result(), 2 * (X + winner))
    assert all("other parameters" in str(run.exception()) for run in runs[1 - winner :: 2])
    np.testing.assert_array_equal(sweep(double, X + winner, checkpoint=tmp_path), 2 * (X + winner))


def assert_refused(folder, message, fn, parameters):
    before = contents(folder)
    with pytest.raises(ValueError, match=message):
        sweep(fn, parameters, checkpoint=folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X[:5]}, "another number of members"),
        ({"x": X[::-1]}, "other parameters"),
        ({"x": np.nextafter(X, 9)}, "other parameters"),
        ({"x": np.float32(X)}, "other parameters"),
        ({"shared": 2.5}, "other parameters"),
        ({"key": jax.random.key(1)}, "other parameters"),
        ({"f": jnp.cos}, "another function"),
    ],
)
def test_other_parameters_are_refused(tmp_path, change, message):
    parameters = {"x": X, "shared": 2.0, "key": jax.random.key(0), "f": jnp.sin}
    sweep(apply, parameters, checkpoint=tmp_path)
    assert_refused(tmp_path, message, apply, parameters | change)


def apply(p):
    return p["shared"] * p["f"](p["x"])


def on_host(callback):
    return lambda x: jax.pure_callback(callback, x, x, vmap_method="expand_dims")


def with_a_constant_deep_inside(c):
    table = np.where(np.arange(5000) == 2500, c, 0.0)
    inner = jax.custom_jvp(jax.jit(lambda x: x + jnp.sum(table * x)))
    inner.defjvp(lambda x, dx: (x[0], dx[0]))
    return lambda x: jax.lax.cond(x > 1, lambda: jax.lax.map(inner, x[None])[0], lambda: x)


def with_a_key(seed):
    key = jax.random.key(seed)
    return lambda x: x + jax.random.bits(key)


FAMILIES = {
    "operation": lambda i: lambda x: [jnp.sin, jnp.cos][i](x),
    "order": lambda i: lambda x: x - x * x if i else x * x - x,
    "last digit": lambda i: lambda x: x * (1 + i * 2e-16),
    "exponent": lambda i: lambda x: x ** (2 + i),
    "steps": lambda i: lambda x: jax.lax.scan(lambda x, _: (2 * x, None), x, length=2 + i)[0],
    "array": with_a_constant_deep_inside,
    "key": with_a_key,
    "model": lambda i: eqx.Partial(jnp.add, jnp.array(float(i))),
    "callback": lambda i: on_host([np.sin, np.cos][i]),
    "partial callback": lambda i: on_host(functools.partial(np.add, float(i))),
}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_a_function_is_known_by_what_it_computes(tmp_path, family):
    first = sweep(family(0), X, checkpoint=tmp_path)
    np.testing.assert_array_equal(sweep(family(0), X.tolist(), checkpoint=tmp_path), first)
    assert_refused(tmp_path, "another function", family(1), X)


def test_a_changed_global_is_seen(tmp_path):
    scale = 2.0

    def scaled(x):
        return scale * x

    sweep(scaled, X, checkpoint=tmp_path / "two")
    scale = 3.0
    assert_refused(tmp_path / "two", "another function", scaled, X)
    np.testing.assert_array_equal(sweep(scaled, X, checkpoint=tmp_path / "three"), 3 * X)


def test_renamed_results_are_refused(tmp_path):
    sweep(lambda x: {"a": x}, X, checkpoint=tmp_path)
    assert_refused(tmp_path, "other results", lambda x: {"b": x}, X)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.tex", "precious", r"other files \('thesis.tex'\)"),
        ("rows-1.npz", "", "other files"),
        ("sweep.json", '{"format": 1', "damaged"),
        ("sweep.json", '{"format": 1}', "not jaxnum's"),
        ("sweep.json", '{"format": 2, "jaxnum": "9.0", "jax": "1"}', "format 2.*jaxnum 9.0"),
    ],
)
def test_a_folder_that_holds_something_else_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    assert_refused(tmp_path, message, double, X)
    with pytest.raises(ValueError, match="is a file"):
        sweep(double, X, checkpoint=tmp_path / name)


def test_rows_copied_from_another_sweep_are_refused(tmp_path):
    sweep(double, X, checkpoint=tmp_path / "a")
    sweep(double, -X, checkpoint=tmp_path / "b")
    shutil.copy(*(tmp_path / "b").glob("rows-*.npz"), tmp_path / "a")
    assert_refused(tmp_path / "a", "belongs to another sweep", double, X)


def test_a_checkpoint_is_refused_inside_jit(tmp_path):
    with pytest.raises(ValueError, match="inside jit"):
        jax.jit(lambda x: sweep(double, x, checkpoint=tmp_path))(X)
    assert not contents(tmp_path)


@pytest.mark.parametrize("checkpoint", [True, "", "s3://bucket/folder"])
def test_a_checkpoint_must_be_a_path(checkpoint):
    with pytest.raises(ValueError, match="checkpoint must be the path of a folder"):
        sweep(double, X, checkpoint=checkpoint)
