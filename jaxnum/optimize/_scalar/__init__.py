"""Solvers for one unknown on an interval."""
