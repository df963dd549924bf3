"""Polynomial families, classical or of your own measure, evaluated by their three-term recurrences.

Each function takes a degree and points of any shape, and puts the polynomials of degree 0 to
`degree` on a new last axis. The classical ones have the normalizations of `numpy.polynomial`.
"""

from jaxnum.polynomials._orthonormal import orthonormal
from jaxnum.polynomials._recurrence import chebyshev, hermite, laguerre, legendre, monomial

__all__ = ["chebyshev", "hermite", "laguerre", "legendre", "monomial", "orthonormal"]
