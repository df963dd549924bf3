"""Minimization with any Optax optimizer."""
