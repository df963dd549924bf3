"""Columns of numbers from files as people save them. docs/data-files.md states the rules.

Bytes become rows of cells (`_formats`, `_text`), whose first rows give the layout (`_layout`,
`_date_columns`). One pass keeps the wanted cells (`_selection`, `_body`, `_summaries`, `_across`),
which become numbers (`_cells`, `_numbers`) in order (`_date_forms`, `_dates`, `_timeline`).
"""

from jaxnum.datasets._reading._dates import Jump
from jaxnum.datasets._reading._file import Data, read_columns
from jaxnum.datasets._reading._options import Options, Wanted

__all__ = ["Data", "Jump", "Options", "Wanted", "read_columns"]
