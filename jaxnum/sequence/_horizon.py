"""Whether the horizon is long enough for paths to die out."""

import numpy as np

from jaxnum._core import ConvergenceWarning, warn

_LEFT = 0.01  # of a path's peak. An autoregression cut off there loses 0.01% of its variance.
_END = 20  # the end is this fraction of the dates, so that a cycle cannot hide at a zero crossing


def warn_unless_died_out(
    deviations: dict[str, np.ndarray], negligible: dict[str, float], otherwise: str = ""
) -> None:
    """Warn of the path that ends furthest from zero, as a share of its peak, if that is far."""
    shares = {}
    for name, path in deviations.items():
        end = np.abs(path[-max(len(path) // _END, 1) :]).max()
        if end > negligible[name]:
            shares[name] = end / np.abs(path).max()
    worst = max(shares, key=shares.__getitem__, default=None)
    if worst is not None and shares[worst] > _LEFT:
        warn(
            f"{worst} has not died out by the horizon of {len(deviations[worst])}: it ends at "
            f"{shares[worst]:.1%} of its peak, above {_LEFT:.0%}. Lengthen the horizon.{otherwise}",
            ConvergenceWarning,
        )
