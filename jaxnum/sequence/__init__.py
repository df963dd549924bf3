"""Equilibrium paths, impulse responses and likelihoods, in the space of sequences."""

__all__ = []
