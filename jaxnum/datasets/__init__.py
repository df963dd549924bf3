"""Series from your own files, and public-domain data that ships with jaxnum."""

from jaxnum.datasets._read import Series, read
from jaxnum.datasets._us_macro import us_macro

__all__ = ["Series", "read", "us_macro"]
