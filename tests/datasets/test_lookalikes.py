"""Labels that look like periods and are not, and periods that look like others."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.datasets.files import lines, load

YEARS = range(2005, 2021)
MONTHS = pd.period_range("2019-01", periods=24, freq="M")
CROATIAN = (
    "siječanj veljača ožujak travanj svibanj lipanj srpanj kolovoz rujan listopad studeni prosinac"
)


def test_footnote_on_a_year_is_no_month():
    marks = {2019: " 2/", 2020: " 1/"}
    found = load(lines("year,x", [f"{year}{marks.get(year, '')},{year - 2000}" for year in YEARS]))
    assert found.values.tolist() == list(range(5, 21))


def test_money_stocks_are_no_months():
    with pytest.raises(ValueError, match="choose a column"):
        load(lines("year,M1,M2,M3", [f"{year},1.5,2.5,3.5" for year in YEARS]))


def test_quarters_of_fiscal_years_are_put_in_order():
    rows = [f"{y}/{y - 1999} Q{q},{4 * y + q}" for y in (2021, 2020) for q in (4, 3, 2, 1)]
    assert load(lines("period,x", rows)).values.tolist() == list(range(8081, 8089))


@pytest.mark.parametrize(
    ("name", "units"), [("iso", "AGO MAR"), ("quartile", "Q1 Q2 Q3 Q4"), ("quintile", "Q1 Q2 Q5")]
)
def test_units_that_look_like_periods_are_listed(name, units):
    rows = [f"{year},{unit},{year / 8}" for year in YEARS for unit in units.split()]
    found = load(lines(f"year,{name},x", rows), "x")
    assert len(found.values) == len(rows)
    assert f"'{name}' holds '{units.split()[0]}'" in found.notes[0]


def test_unit_that_is_left_out_for_its_frequency_is_listed():
    rows = [f"DE,2020-Q{q},1.5" for q in range(1, 5)] + [f"FR,{year},2.5" for year in YEARS]
    assert "'geo' holds 'DE', 'FR'" in load(lines("geo,time,x", rows), "x").notes[0]


def test_total_over_a_range_of_months_is_left_out():
    rows = [month.strftime("%b %Y,1.5") for month in MONTHS]
    found = load(lines("period,x", [*rows[:12], "Jan-Dec 2019,18", *rows[12:], "Jan-Dec 2020,18"]))
    assert found.values.tolist() == [1.5] * 24


def test_listopad_is_october_in_croatia():
    found = load(lines("mjesec,x", [f"{name} 2019,1.5" for name in CROATIAN.split()]))
    np.testing.assert_array_equal(found.dates, MONTHS[:12].to_timestamp())


def test_quarterly_series_beside_a_monthly_one_is_quarterly():
    rows = [f"{month}-01,{'.' if i % 3 else i},4.5" for i, month in enumerate(MONTHS)]
    assert load(lines("DATE,GDP,UNRATE", rows), "GDP").values.tolist() == list(range(0, 24, 3))


def test_labelled_number_in_a_stata_file_counts():
    ages = pd.DataFrame({"age": [90, 31, 45, 52, 90]})
    ages.to_stata("ages.dta", write_index=False, value_labels={"age": {90: "ninety and over"}})
    assert load(Path("ages.dta")).values.tolist() == ages["age"].tolist()
