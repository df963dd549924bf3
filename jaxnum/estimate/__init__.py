"""Maximum likelihood, GMM and the bootstrap, with exact derivatives."""

from jaxnum.estimate._bootstrap import Bootstrap, bootstrap
from jaxnum.estimate._estimate import Estimate
from jaxnum.estimate._gmm import GMMEstimate, gmm
from jaxnum.estimate._likelihood import LikelihoodEstimate, maximum_likelihood
from jaxnum.estimate._mixture import MixtureEstimate, gaussian_mixture

__all__ = [
    "Bootstrap",
    "Estimate",
    "GMMEstimate",
    "LikelihoodEstimate",
    "MixtureEstimate",
    "bootstrap",
    "gaussian_mixture",
    "gmm",
    "maximum_likelihood",
]
