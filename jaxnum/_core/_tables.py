"""Series and DataFrames on their way to a user's function, where they arrive as plain arrays."""

from typing import Any, TypeVar

import jax

from jaxnum._core._labels import in_order
from jaxnum._core._results import JaxnumWarning, warn

T = TypeVar("T")


def in_one_order(name: str, tree: T, beside: Any = (), *, strict: bool = False) -> T:
    """The tree, with all axes that have the same labels in one order: `beside`'s, or the first's.

    Rows that are as many as another table's, and share only some of its labels, are likely to be
    paired by mistake. That is an error if `strict`, and a warning otherwise.
    """
    if not _tables(tree):
        return tree
    seen = [axis for table in _tables(beside) for axis in table.axes]

    def reorder(table: Any) -> Any:
        for number, axis in enumerate(table.axes if hasattr(table, "iloc") else ()):
            same = (x for x in seen if len(x) == len(axis) and axis.isin(x).all())
            if (first := next(same, None)) is None:
                seen.append(axis)
            elif not first.equals(axis):
                table = in_order(f"each table in {name}", table, "the first", first, number)
        return table

    tree = jax.tree.map(reorder, tree)
    first_rows: dict[int, Any] = {}
    for table in _tables(tree):
        shared = table.index.isin(first_rows.setdefault(len(table), table.index))
        if shared.any() and not shared.all():
            message = (
                f"the tables in {name} have as many rows but other labels: only one has "
                f"{table.index[~shared][0]}. Align them, or pass plain arrays to go by position"
            )
            if strict:
                raise ValueError(message)
            warn(message, JaxnumWarning)
    return tree


def _tables(tree: Any) -> list:
    return [leaf for leaf in jax.tree.leaves(tree) if hasattr(leaf, "iloc")]
