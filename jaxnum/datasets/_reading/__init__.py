"""Columns of numbers from files as people save them. docs/data-files.md states the rules.

Bytes become rows of cells (`_text`, `_workbook`), the first rows give the table's layout
(`_layout`, `_date_columns`) and the wanted columns (`_names`), and one pass keeps their cells
(`_body`, `_summaries`), which become numbers (`_numbers`) in the order of time (`_dates`).
"""

from jaxnum.datasets._reading._dates import find_disorder
from jaxnum.datasets._reading._file import Data, read
from jaxnum.datasets._reading._names import Wanted
from jaxnum.datasets._reading._options import Options

__all__ = ["Data", "Options", "Wanted", "find_disorder", "read"]
