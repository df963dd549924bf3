"""A progress bar on one line."""

import datetime
import sys
import time

import jax

_DELAY = 1.0  # seconds; a run that ends sooner needs no bar
_REFRESH = 0.2
_WIDTH = 20


class ProgressBar:
    """Shows progress if asked to; by default, once a run in a terminal or notebook gets long."""

    def __init__(self, total: int, restored: int, wanted: bool | None) -> None:
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._stream = sys.stdout if in_notebook else sys.stderr  # notebooks show stderr as errors
        is_watched = in_notebook or (self._stream is not None and self._stream.isatty())
        self._shown = is_watched and jax.process_index() == 0 if wanted is None else wanted
        self._total, self._start, self._line = total, time.monotonic(), ""
        self._restored = self._done = restored
        self._due = self._start + (0 if wanted else _DELAY)

    def advance(self, count: int) -> None:
        """Count more members as done, and redraw the bar if it is time to."""
        self._done += count
        done, now = self._done, time.monotonic()
        completes_bar = done == self._total and self._line
        if not self._shown or (now < self._due and not completes_bar):
            return
        self._due = now + _REFRESH
        share, elapsed = done / self._total, now - self._start
        left = elapsed * (self._total - done) / (done - self._restored)
        seconds, label = (elapsed, "in all") if share == 1 else (left, "left")
        bar = ("#" * int(share * _WIDTH)).ljust(_WIDTH)
        clock = datetime.timedelta(seconds=round(seconds))
        line = f"sweep {int(100 * share):3}% |{bar}| {done:,}/{self._total:,}, {clock} {label}"
        self._line = line.ljust(len(self._line))
        print(f"\r{self._line}", end="", file=self._stream, flush=True)

    def close(self) -> None:
        """End the bar's line."""
        if self._line:
            print(file=self._stream, flush=True)
