"""Maximum likelihood, GMM and the bootstrap, with exact derivatives."""

__all__ = []
