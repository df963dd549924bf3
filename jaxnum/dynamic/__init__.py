"""Dynamic models of one's own: policies, distributions, life cycles and transitions."""

__all__ = []
