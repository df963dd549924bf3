"""Impulse responses."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxnum._core import ArrayLike, ScalarLike, check_size
from jaxnum.plot._canvas import REFERENCE, axes, to_host

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def responses(
    paths: Mapping[str, ArrayLike] | ArrayLike,
    *,
    steady: Mapping[str, ScalarLike] | None = None,
    periods: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each path's deviation from the steady state, by date.

    Args:
        paths: A dict of paths, like `Transition.paths`, or an array `[t, series, shock]`, of which
            the last two axes are optional.
        steady: The level to subtract from each path. By default they are deviations already.
        periods: How many dates to draw; by default all.
        ax: Where to draw; by default a new figure.
    """
    stop = None if periods is None else check_size("periods", periods)
    named = paths if isinstance(paths, Mapping) else _by_series(to_host("paths", paths))
    lines = {}
    for name, value in named.items():
        path = to_host(f"paths[{name!r}]", value)
        if path.ndim != 1:
            raise ValueError(f"paths[{name!r}] must have shape (t,), got shape {path.shape}")
        if steady is not None and name not in steady:
            raise ValueError(
                f"steady must give {name!r} a level, got {list(steady)}; add each output's to them"
            )
        lines[name] = path[:stop] - (0 if steady is None else to_host("steady", steady[name]))

    ax = axes(ax)
    ax.axhline(0, color=REFERENCE, linewidth=1)
    for name, line in lines.items():
        ax.plot(line, label=name)
    ax.set(xlabel="date", ylabel="deviation from the steady state")
    if any(lines):
        ax.legend()
    return ax


def _by_series(array: np.ndarray) -> dict[str, np.ndarray]:
    if not 1 <= array.ndim <= 3:
        raise ValueError(
            f"paths must be a dict or have shape (t, series, shock), got {array.shape}"
        )

    def label(index: tuple[int, ...]) -> str:
        parts = zip(("series", "shock"), index, array.shape[1:], strict=False)
        return ", ".join(f"{kind} {i}" for kind, i, count in parts if count > 1)

    return {label(index): array[:, *index] for index in np.ndindex(array.shape[1:])}
