"""Running the chunks that a table still lacks, several at once."""

import collections
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxnum._core import JaxnumWarning, warn
from jaxnum.sweep._program import Program
from jaxnum.sweep._progress import ProgressBar
from jaxnum.sweep._rows import Block, Interrupted, Rows


def fill(
    table: Rows,
    program: Program,
    threads: int,
    save: Callable[[Block], None],
    progress: bool | None,
) -> None:
    """Each chunk goes to `save` as soon as it is done, and to the table in its turn."""
    pool = ThreadPoolExecutor(threads)
    pending: collections.deque[tuple[np.ndarray, Future]] = collections.deque()
    failures: list[tuple[int, Exception]] = []
    bar = ProgressBar(len(table.done), int(table.done.sum()), progress)

    def run(members: np.ndarray, chunk: Any) -> Block:
        block = Block(members, [column[: len(members)] for column in program.run(chunk)])
        save(block)
        return block

    def start(members: np.ndarray) -> tuple[np.ndarray, Future]:
        return members, pool.submit(run, members, program.load(members))

    def collect(members: np.ndarray, outcome: Future) -> None:
        try:
            table.put(outcome.result())
        except jax.errors.JaxRuntimeError as error:
            # Processes cannot agree on a retry, and no member is to blame for a lack of memory.
            if program.is_distributed or "RESOURCE_EXHAUSTED" in str(error):
                raise
            if len(members) > 1:
                for half in np.array_split(members, 2):
                    collect(*start(half))
                return
            # The row is not saved, since the cause may be gone when the sweep resumes.
            failures.append((members.item(), failures[0][1] if failures else error))
            table.put_failure(members.item())
        bar.advance(len(members))

    try:
        for members in table.missing(program.size):
            pending.append(start(members))
            if len(pending) >= 2 * threads:
                collect(*pending.popleft())
        while pending:
            collect(*pending.popleft())
    except KeyboardInterrupt:
        raise Interrupted(table.finished, table.result() if table.finished else None) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        bar.close()
    _report(failures, len(table.done))


def _report(failures: list[tuple[int, Exception]], members: int) -> None:
    if len(failures) == members:
        raise failures[0][1]
    if failures:
        first, error = failures[0]
        warn(
            f"{len(failures):,} of {members:,} members raised an error, and their rows are NaN. "
            f"The first is member {first}: {error}",
            JaxnumWarning,
        )
