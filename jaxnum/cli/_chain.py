"""`jaxnum chain`: a Markov chain for a Gaussian AR(1)."""

import argparse
import math
from typing import Any

import numpy as np

from jaxnum._messages import UsageError
from jaxnum.cli._report import Report, chain_report

_METHODS_OF = {
    "n_std": ("farmer-toda", "tauchen"),
    "moments": ("farmer-toda",),
    "grid": ("farmer-toda",),
    "floden": ("tauchen-hussey",),
}
# A chain with the autocorrelation rho leaves a state with a probability of order 1 - rho or more.
_STUCK = 0.01  # of 1 - rho


def prepare(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for the method. An option that it would ignore is an error."""
    given = {name: getattr(arguments, name) for name in _METHODS_OF}
    keywords = {name: value for name, value in given.items() if value is not None}
    for name in keywords:
        if arguments.method not in _METHODS_OF[name]:
            raise UsageError(
                f"--{name.replace('_', '-')} is for {' and '.join(_METHODS_OF[name])}, not for "
                f"{arguments.method}"
            )
    return keywords


def run(arguments: argparse.Namespace, keywords: dict[str, Any]) -> Report:
    """The chain, with its moments beside those of the process."""
    from jaxnum import discretize

    rho, sigma, mean = arguments.rho, arguments.sigma, arguments.mean
    method = getattr(discretize, arguments.method.replace("-", "_"))
    chain = method(arguments.states, rho, sigma, mean=mean, **keywords)
    exact = {
        "mean": mean,
        "std": sigma / math.sqrt((1 - rho) * (1 + rho)),
        "autocorrelation": rho,
        "innovation_std": sigma,
        "kurtosis": 3.0,
    }
    opening = (
        f"The {arguments.method.title()} chain on {arguments.states} states for an AR(1) with "
        f"rho = {rho}, sigma = {sigma} and mean {mean}."
    )
    report = chain_report(opening, chain, "exact", exact)
    parameters = {"rho": rho, "sigma": sigma, "mean": mean} | keywords
    report.record |= {"method": arguments.method, "parameters": parameters}
    transition = report.record["transition"]
    leaving = np.max(np.sum(transition, axis=1, where=~np.eye(len(transition), dtype=bool)))
    if leaving < _STUCK * (1 - rho):
        report.notes.append(
            f"The chain almost never moves: it leaves a state with probability {leaving:.1g} at "
            "most. Give more --states, or --method rouwenhorst."
        )
    return report
