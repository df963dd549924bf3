"""Optimizers, as Optax transformations."""
