"""`jaxnum calibrate`: the growth model's rho, sigma and delta from output and its uses."""

import argparse
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxnum import datasets
from jaxnum._messages import InputError, UsageError, count, listing, quote
from jaxnum.cli._report import Report, table
from jaxnum.cli._series import check_positive, describe, file_options, read_series
from jaxnum.datasets._reading import Wanted

# The names in statsmodels' macrodata, in words, in FRED and in textbooks.
_USUAL_NAMES = {
    "gdp": ("realgdp", "gdp", "output", "real output", "GDPC1", "y"),
    "consumption": ("realcons", "real consumption", "consumption", "cons", "PCECC96", "c"),
    "investment": ("realinv", "real investment", "investment", "inv", "GPDIC1", "i"),
    "population": ("pop", "population", "CNP16OV"),
}
_FREE = {"rho": (0, 1), "sigma": (0, None), "delta": (0, 1)}
_QUARTERLY_BETA = 0.99
_MOMENTS = ("output_std", "output_autocorrelation", "investment_share")
_UNMATCHED = 3  # the exit status when the best fit is not an exact one


class Accounts(NamedTuple):
    """Output per head, consumption and investment, and where they came from."""

    series: tuple[np.ndarray, np.ndarray, np.ndarray]
    origin: str
    source: dict[str, Any]
    notes: list[str]


def prepare(arguments: argparse.Namespace) -> Accounts:
    """The user's series, or without a file the bundled ones."""
    named = {role: name for role in _USUAL_NAMES if (name := getattr(arguments, role)) is not None}
    if arguments.file is None:
        if idle := [*named, *file_options(arguments)]:
            raise UsageError(f"--{idle[0].replace('_', '-')} needs a FILE")
        us = datasets.us_macro()
        series = us["realgdp"] / us["pop"], us["realcons"], us["realinv"]
        origin = "U.S. quarterly data, 1959Q1-2009Q3 (FRED, as compiled in statsmodels)."
        return Accounts(series, origin, {"file": "", "observations": len(us["pop"])}, [])

    wanted = [
        Wanted(
            f"--{role}",
            (named[role],) if role in named else usual,
            role in named or role != "population",
        )
        for role, usual in _USUAL_NAMES.items()
        if (role, named.get(role)) != ("population", "none")
    ]
    data, source = read_series(arguments, wanted, unbroken="the autocorrelation")
    for option in data.values:
        if option != "--investment":
            check_positive(data, option, option.lstrip("-"))
    if "--population" not in data.values and "population" not in named:
        data.notes.append("No column of population was found, so output is taken as it is.")
    months = data.time.dates.calendar()[0] if data.time.dates else None
    if arguments.beta is None and months and months != 3:
        data.notes.append(
            f"The dates are {count(months, 'month')} apart, but the default beta of "
            f"{_QUARTERLY_BETA} is quarterly. For the same rate of discount, give --beta "
            f"{_QUARTERLY_BETA ** (months / 3):.4f}."
        )
    output = data.values["--gdp"] / data.values.get("--population", 1.0)
    names = {option.lstrip("-"): name for option, name in data.names.items()}
    origin = (
        f"{count(len(output), 'period')} in {describe(source)}:\n"
        f"{listing(f'{role} is {quote(name)}' for role, name in names.items())}."
    )
    series = output, data.values["--consumption"], data.values["--investment"]
    return Accounts(series, origin, source | {"observations": len(output)} | names, data.notes)


def run(arguments: argparse.Namespace, accounts: Accounts) -> Report:
    """Match the model's three moments to the data's."""
    from jaxnum import models, plot

    beta = arguments.beta or _QUARTERLY_BETA
    fixed = {"alpha": arguments.alpha, "beta": beta, "gamma": arguments.gamma}
    targets = models.growth_targets(*accounts.series)
    result, euler_error = _compiled_job()(models.GrowthModel(**fixed), targets)
    if not result.converged:
        wanted = listing(f"{name} {float(targets[name]):.4g}" for name in _MOMENTS)
        raise InputError(
            f"the calibration found no model with {wanted}; check that the series are real and in "
            f"levels, and that --alpha {arguments.alpha} is above the investment share"
        )
    record = _record(result, float(euler_error))
    record |= {"fixed": fixed, "source": accounts.source}
    if not record["matched"]:
        missed = listing(name for name in _MOMENTS if not result.matched[name])
        message = f"No model reaches the targets for {missed}; these parameters come nearest."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return Report(
        paragraphs=[f"The growth model, calibrated to {accounts.origin}", *_tables(record)],
        record=record,
        header=["kind", "name", "value"],
        rows=_long_rows(record),
        draw=lambda ax: plot.calibration(result, ax=ax),
        notes=accounts.notes,
        status=0 if record["matched"] else _UNMATCHED,
    )


@functools.cache
def _compiled_job() -> Callable[[Any, Any], tuple[Any, Any]]:
    """The calibration and its Euler error, as one program."""
    import jax

    from jaxnum.calibrate import calibrate
    from jaxnum.models import GrowthModel

    def job(model: GrowthModel, targets: Any) -> tuple[Any, Any]:
        result = calibrate(GrowthModel.moments, model, targets, free=_FREE)
        return result, result.model.solve().max_euler_error

    # The program runs once, for a fraction of a second, so quick compilation beats quick code.
    options: dict[str, Any] = {"xla_backend_optimization_level": 0}
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return jax.jit(job, compiler_options=options)


def _record(result: Any, euler_error: float) -> dict[str, Any]:
    sensitivity = {
        parameter: {name: row[result.moment_names.index(name)] for name in _MOMENTS}
        for parameter, row in zip(result.parameter_names, result.sensitivity.tolist(), strict=True)
    }
    return {
        "parameters": {name: float(result.parameters[name]) for name in _FREE},
        "targets": {name: float(result.targets[name]) for name in _MOMENTS},
        "moments": {name: float(result.moments[name]) for name in _MOMENTS},
        "sensitivity": sensitivity,
        "euler_error": euler_error,
        "matched": all(map(bool, result.matched.values())),
        "steps": int(result.steps),
    }


def _tables(record: dict[str, Any]) -> list[str]:
    fit = [[name, record["targets"][name], record["moments"][name]] for name in _MOMENTS]
    parameters = [[name, value, "calibrated"] for name, value in record["parameters"].items()]
    parameters += [[name, value, "fixed"] for name, value in record["fixed"].items()]
    responses = [[name, *row.values()] for name, row in record["sensitivity"].items()]
    outcome = "Matched every target" if record["matched"] else "Came no nearer to the targets"
    return [
        table(["moment", "data", "model"], fit),
        table(["parameter", "value", ""], parameters),
        "Sensitivity: the change in each parameter for a unit change in each target.\n"
        + table(["", *_MOMENTS], responses, 4),
        f"{outcome} in {count(record['steps'], 'step')}. The largest Euler error is "
        f"{record['euler_error']:.1e}.",
    ]


def _long_rows(record: dict[str, Any]) -> list[list[Any]]:
    groups = {kind: record[kind] for kind in ("parameters", "fixed", "targets", "moments")}
    groups |= {f"sensitivity.{name}": row for name, row in record["sensitivity"].items()}
    groups["solution"] = {name: record[name] for name in ("euler_error", "matched")}
    return [[kind, name, value] for kind, group in groups.items() for name, value in group.items()]
