"""The 27 nonlinear regressions of NIST's Statistical Reference Datasets.

NIST's files hold the data, two starts and the certified results. They are not shipped: put them in
`shared/data/nist` beside the repository. A model is `model(b, x, xp)`, where `xp` is `jax.numpy`
or `numpy`.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "nist"
CERTIFIED_DIGITS = 11


def saturation(b, x, xp):
    return b[0] * (1 - xp.exp(-b[1] * x))


def chwirut(b, x, xp):
    return xp.exp(-b[0] * x) / (b[1] + b[2] * x)


def enso(b, x, xp):
    def cycle(period, cosine, sine):
        angle = 2 * np.pi * x / period
        return cosine * xp.cos(angle) + sine * xp.sin(angle)

    return b[0] + cycle(12, b[1], b[2]) + cycle(b[3], b[4], b[5]) + cycle(b[6], b[7], b[8])


def gauss(b, x, xp):
    def peak(height, center, width):
        return height * xp.exp(-((x - center) ** 2) / width**2)

    return b[0] * xp.exp(-b[1] * x) + peak(b[2], b[3], b[4]) + peak(b[5], b[6], b[7])


def lanczos(b, x, xp):
    return b[0] * xp.exp(-b[1] * x) + b[2] * xp.exp(-b[3] * x) + b[4] * xp.exp(-b[5] * x)


def cubic_ratio(b, x, xp):
    return (b[0] + b[1] * x + b[2] * x**2 + b[3] * x**3) / (
        1 + b[4] * x + b[5] * x**2 + b[6] * x**3
    )


MODELS = {
    "Bennett5": lambda b, x, xp: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": saturation,
    "Chwirut1": chwirut,
    "Chwirut2": chwirut,
    "DanWood": lambda b, x, xp: b[0] * x ** b[1],
    "ENSO": enso,
    "Eckerle4": lambda b, x, xp: b[0] / b[1] * xp.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": gauss,
    "Gauss2": gauss,
    "Gauss3": gauss,
    "Hahn1": cubic_ratio,
    "Kirby2": lambda b, x, xp: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos1": lanczos,
    "Lanczos2": lanczos,
    "Lanczos3": lanczos,
    "MGH09": lambda b, x, xp: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x, xp: b[0] * xp.exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x, xp: b[0] + b[1] * xp.exp(-x * b[3]) + b[2] * xp.exp(-x * b[4]),
    "Misra1a": saturation,
    "Misra1b": lambda b, x, xp: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x, xp: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x, xp: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x, xp: b[0] - b[1] * x[..., 0] * xp.exp(-b[2] * x[..., 1]),
    "Rat42": lambda b, x, xp: b[0] / (1 + xp.exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x, xp: b[0] / (1 + xp.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x, xp: b[0] - b[1] * x - xp.arctan(b[2] / (x - b[3])) / np.pi,
    "Thurber": cubic_ratio,
}


class Regression(NamedTuple):
    name: str
    model: Callable
    x: np.ndarray  # (observations,), or (observations, 2) for Nelson
    y: np.ndarray  # for Nelson, the logarithm of the file's response
    starts: np.ndarray  # (2, parameters): far from the solution, then near it
    certified: np.ndarray
    standard_deviations: np.ndarray
    sum_of_squares: float

    def residuals(self, b, xp=jnp):
        return self.model(b, self.x, xp) - self.y

    def objective(self, b, xp=jnp):
        return xp.sum(self.residuals(b, xp) ** 2)

    def digits(self, b):
        """The significant digits that the worst parameter shares with its certified value."""
        error = np.max(np.abs(np.asarray(b) / self.certified - 1))
        return float(-np.log10(np.clip(np.nan_to_num(error, nan=1), 10.0**-CERTIFIED_DIGITS, 1)))

    def starts_with(self, perturbed):
        """NIST's two starts, and then so many more within about a tenth of each."""
        noise = np.random.default_rng(0).normal(0, 0.05, (perturbed, *self.starts.shape))
        return np.concatenate([self.starts, *(self.starts * np.exp(noise))])

    def is_minimum(self, b):
        """Whether b passes the second-order test, or MINPACK finds nothing lower from beside it.

        The first fails where parameters offset each other, and MINPACK may leap over a pole.
        """
        gradient, hessian = b * jax.grad(self.objective)(b), jax.hessian(self.objective)(b)
        hessian = np.nan_to_num(b * hessian * b[:, None])
        if (
            np.linalg.eigvalsh(hessian)[0] > 0
            and abs(np.linalg.solve(hessian, gradient)).max() < 1e-6
        ):
            return True
        nearby = b * (1 + 1e-6 * np.cos(np.arange(len(b))))
        with np.errstate(all="ignore"):
            tight = {"method": "lm", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "x_scale": "jac"}
            best = scipy.optimize.least_squares(self.residuals, nearby, args=(np,), **tight)
            floor = 1e-20 * np.sum(self.y**2)
            return bool(self.objective(b, np) <= 2 * best.cost * (1 + 1e-6) + floor)


def read(path):
    """The regression in one of NIST's files, such as `MGH17.dat`."""
    name, text = Path(path).stem, Path(path).read_text()
    table = np.loadtxt(re.findall(r"^ *b\d+ *=(.*)", text, re.MULTILINE))
    data = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:])
    x, y = (data[:, 1:], np.log(data[:, 0])) if name == "Nelson" else (data[:, 1], data[:, 0])
    sum_of_squares = float(text.partition("Residual Sum of Squares:")[2].split()[0])
    return Regression(name, MODELS[name], x, y, table[:, :2].T, *table[:, 2:].T, sum_of_squares)


def regressions():
    """Every regression whose file is present."""
    return [read(path) for name in MODELS if (path := FOLDER / f"{name}.dat").exists()]
