import numpy as np
import pandas as pd
import pytest

from jaxnum._core import aligned, as_float, by_label, entry_labels, in_order

AGES = pd.Series({"young": 1.0, "old": 2.0})


def test_series_go_by_label_at_any_depth():
    like = {"wage": (0.0, [AGES]), "rate": 1.0}
    value = by_label("errors", {"wage": [5.0, (AGES[::-1],)], "rate": 3.0}, "targets", like)
    assert value["wage"][1][0].tolist() == [1.0, 2.0]
    assert (value["wage"][0], value["rate"]) == (5.0, 3.0)


def test_tables_go_by_rows_and_columns():
    table = pd.DataFrame([[1, 2], [3, 4]], AGES.index, ["b", "a"])
    assert by_label("x", table.iloc[::-1, ::-1], "y", table).equals(table)
    assert by_label("x", table[::-1], "y", AGES).equals(table)
    assert by_label("x", {"a": table.a[::-1], "b": table.b}, "y", table) == [[1, 2], [3, 4]]
    square = pd.DataFrame([[4, 3], [2, 1]], ["old", "young"], ["old", "young"])
    assert in_order("x", square, "y", ["young", "old"], 0, 1).values.tolist() == [[1, 2], [3, 4]]


def test_series_and_dicts_meet_by_key():
    assert by_label("x", AGES, "y", {"old": 0, "young": 0}) == {"old": 2.0, "young": 1.0}
    assert by_label("x", {"old": 4, "young": 3}, "y", AGES) == [3, 4]


def test_rows_of_one_argument_go_by_label():
    np.testing.assert_array_equal(as_float("x", [AGES, AGES[::-1]]), [[1, 2], [1, 2]])


def test_default_numbering_is_a_label_only_beside_the_same_numbers():
    numbered = pd.Series([5.0, 6.0])
    assert by_label("x", numbered, "y", AGES).tolist() == [5.0, 6.0]
    assert by_label("x", numbered, "y", numbered[::-1]).tolist() == [6.0, 5.0]


@pytest.mark.parametrize("labels", [["old", "child"], ["old", "old"], ["old"], [1990, 1991]])
def test_other_labels_are_refused(labels):
    with pytest.raises(ValueError, match=r"x\['wage'\] must be labelled as y\['wage'\] is"):
        by_label("x", {"wage": pd.Series(1.0, labels)}, "y", {"wage": AGES})


def test_labels_set_the_order_where_the_first_argument_is_only_numbered():
    x, y, z = aligned("i,i,i", x=pd.Series([5.0, 6.0]), y=AGES, z=AGES[::-1])
    assert (x.tolist(), y.tolist(), z.tolist()) == ([5, 6], [1, 2], [1, 2])


def test_columns_with_names_of_their_own_follow_the_rows_or_are_refused():
    lag = pd.DataFrame([[1, 2], [3, 4]], AGES.index, ["L1.young", "L1.old"])
    assert aligned("i,ii", mean=AGES, lag=lag)[1].equals(lag)
    with pytest.raises(ValueError, match="each column of lag must be labelled"):
        aligned("i,ii", mean=AGES[::-1], lag=lag)


def test_entries_of_a_pytree_take_the_labels_of_their_series_or_key():
    assert entry_labels({"wage": AGES, "rate": 1.0}) == ["rate", "young", "old"]
    assert entry_labels((np.ones(2), 1.0)) is None
