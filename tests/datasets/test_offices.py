"""Tables in the layouts of the statistical offices. The figures are made up."""

import numpy as np
import pandas as pd
import pytest

from tests.datasets.files import lines, load, named, workbook
from tests.support import outside_data

NAN = np.nan
X = [100.5 + i * i for i in range(24)]
MONTHS = pd.period_range("2019-01", periods=24, freq="M")
QUARTERS = pd.period_range("2015Q1", periods=24, freq="Q")
YEARS = pd.period_range("1997", periods=24, freq="Y")
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"


def rows(periods, form, values=X):
    """`form` is for strftime, with {} for the value."""
    return [period.strftime(form).format(x) for period, x in zip(periods, values, strict=False)]


def join(mark, *parts):
    return mark.join(lines(*parts).splitlines())


def commas(texts):
    return [text.replace(".5", ",5") for text in texts]


VALUES, OTHER = list(map(str, X)), ["7.5"] * 24
ONS = [
    '"Title","Gross Domestic Product: chained volume measures: Seasonally adjusted £m"',
    '"CDID","ABMI"',
    '"Source dataset ID","QNA"',
    '"PreUnit","£"',
    '"Unit","m"',
    '"Release date","30-09-2024"',
    '"Next release","23 December 2024"',
    '"Important notes",',
]
BLS = [
    f"{y},M{m + 1:02},{X[12 * (y - 2019) + m] if m < 12 else 7}"
    for y in (2019, 2020)
    for m in range(13)
]
FRENCH = lines(
    "This file was created using the 202012 CRSP database.",
    "The 1-month TBill return is from Ibbotson and Associates, Inc.",
    ["", ",Mkt-RF,SMB,RF"],
    rows(MONTHS, "%Y%m,  {},  -2.30,  0.22"),
    ["", " Annual Factors: January-December ", ",Mkt-RF,SMB,RF"],
    rows(YEARS[-2:], "  %Y,  29.47,  -2.46,  3.12"),
    ["", "Copyright 2021 Kenneth R. French"],
)
WORLD_BANK = lines(
    ['\ufeff"Data Source","World Development Indicators",', ""],
    ['"Last Updated Date","2024-06-28",', ""],
    (
        '"' + join('","', *cells) + '",'
        for cells in [
            ("Country Name", "Country Code", "Indicator Name", "Indicator Code", rows(YEARS, "%Y")),
            ("Aruba", "ABW", "GDP (current US$)", "NY.GDP.MKTP.CD", [""] * 24),
            ("Korea, Rep.", "KOR", "GDP (current US$)", "NY.GDP.MKTP.CD", VALUES),
            ("Chad", "TCD", "GDP (current US$)", "NY.GDP.MKTP.CD", OTHER),
        ]
    ),
)


def eurostat(periods, form, step=1):
    return lines(
        join("\t", "freq,unit,geo\\TIME_PERIOD", rows(periods, form + " ")[::step]),
        join("\t", "Q,CLV10,AT", [": "] * 23, ": c"),
        join("\t", "Q,CLV10,DE", [f"{x} {'p' * (i > 20)}" for i, x in enumerate(X)][::step]),
        join("\t", "Q,CP,DE", OTHER),
    )


DE = {"where": {"geo": "DE", "unit": "CLV10"}}
PUBLISHED = {
    "ONS, years above quarters": (
        lines(ONS, rows(YEARS, '"%Y","7"'), rows(QUARTERS, '"%Y Q%q","{}"')),
        {},
        QUARTERS,
    ),
    "ONS, and months": (
        lines(
            ONS,
            rows(YEARS, '"%Y","7"'),
            rows(QUARTERS, '"%Y Q%q","8"'),
            map(str.upper, rows(MONTHS, '"%Y %b","{}"')),
        ),
        {"column": "ABMI"},
        MONTHS,
    ),
    "ONS, a quarterly series beside a monthly one": (
        lines(
            "CDID,ABMI,D7BT",
            rows(YEARS, "%Y,7,7"),
            rows(QUARTERS, "%Y Q%q,{},8"),
            rows(MONTHS, "%Y %b,,9"),
        ),
        {"column": "ABMI"},
        QUARTERS,
    ),
    "a year after its quarters": (
        lines(
            "period,x", (f"{r}\n{r[:4]},7" if "Q4" in r else r for r in rows(QUARTERS, "%YQ%q,{}"))
        ),
        {},
        QUARTERS,
    ),
    "a year after its quarters, in two columns": (
        lines(
            "year,quarter,x",
            (f"{r}\n{r[:4]},Annual,7" if "Q4" in r else r for r in rows(QUARTERS, "%Y,Q%q,{}")),
        ),
        {},
        QUARTERS,
    ),
    "a year before its months, in two columns": (
        lines(
            "year,month,x",
            (f"{r[:4]},,7\n{r}" if "Jan" in r else r for r in rows(MONTHS, "%Y,%b,{}")),
        ),
        {},
        MONTHS,
    ),
    "a year's total after its months": (
        lines(
            "year,month,x",
            (f"{r}\n{r[:4]},Total,7" if "Dec" in r else r for r in rows(MONTHS, "%Y,%b,{}")),
        ),
        {},
        MONTHS,
    ),
    "a thirteenth month as a number": (
        lines("year,month,x", (row.replace("M", "") for row in BLS)),
        {},
        MONTHS,
    ),
    "quarters above years, newest first": (
        lines("date,x", rows(QUARTERS, "%Y-Q%q,{}")[::-1], rows(YEARS, "%Y,7")[::-1]),
        {},
        QUARTERS,
    ),
    "a year only where it begins": (
        lines("date,x", (r if "Jan" in r else r[5:] for r in rows(MONTHS, "%Y %b,{}"))),
        {},
        MONTHS,
    ),
    "a year above its quarters": (
        lines(
            "date,x",
            (r.replace(" ", ",7\n") if "Q1" in r else r[5:] for r in rows(QUARTERS, "%Y Q%q,{}")),
        ),
        {},
        QUARTERS,
    ),
    "a unit only where it begins": (
        lines("geo,year,x", "DE" + lines(rows(YEARS, ",%Y,{}")) + "FR,1997,7", ",1998,7"),
        {"where": "geo=DE"},
        YEARS,
    ),
    "flags between blanks": (
        lines("year x", rows(YEARS, "%Y {}", [f"{X[0]} e", *X[1:-1], f"{X[-1]} p"])),
        {},
        YEARS,
    ),
    "BLS": (lines("Year,Period,Value", BLS), {}, MONTHS),
    "BLS, newest first": (lines("Year,Period,Value", BLS[::-1]), {}, MONTHS),
    "BLS, flat file": (
        lines(
            "series_id        \tyear\tperiod\t       value\tfootnote_codes",
            (
                f"{name}      \t{row}\t".replace(",", "\t")
                for name in ("CUSR0", "CUUR0")
                for row in [*BLS, "2020,S01,7", "2020,S03,7"]
            ),
        ),
        {"where": "series_id=CUUR0"},
        MONTHS,
    ),
    "BLS, with labels": (
        lines("Series ID,Year,Period,Label,Value", rows(MONTHS, "LNS14,%Y,M%m,%Y %b,{}(P)")),
        {},
        MONTHS,
    ),
    "BLS, quarters": (
        lines("Year,Period,Value", rows(QUARTERS, "%Y,Q0%q,{}"), "2020,Q05,7"),
        {},
        QUARTERS,
    ),
    "BLS, a row for each year": (
        lines(
            ["Series Id:,CUUR0000SA0", "Years:,2019 to 2020", ""],
            join(",", "Year", rows(MONTHS[:12], "%b"), "Annual,HALF1,HALF2"),
            join(",", "2019", VALUES[:12], "7,7,7"),
            join(",", "2020", VALUES[12:], "7,7,7"),
        ),
        {},
        MONTHS,
    ),
    "Kenneth French": (FRENCH, {"column": "Mkt-RF"}, MONTHS),
    "Kenneth French, between blanks": (
        FRENCH.replace(",Mkt-RF,SMB,RF", "     Mkt-RF   SMB   RF").replace(",  ", "   "),
        {"column": "Mkt-RF"},
        MONTHS,
    ),
    "World Bank": (WORLD_BANK, {"where": {"Country Code": "KOR"}}, YEARS),
    "World Bank, by name": (WORLD_BANK, {"where": "country name=Korea, Rep."}, YEARS),
    "World Bank, a row as the column": (WORLD_BANK, {"column": "KOR"}, YEARS),
    "World Bank, DataBank": (
        lines(
            join(",", "Series Name,Country Code", rows(YEARS, "%Y [YR%Y]")),
            [join(",", "GDP,TCD", [".."] * 24), join(",", "GDP,KOR", VALUES), "," * 25],
            ["Data from database: World Development Indicators", "Last Updated: 06/28/2024"],
        ),
        {"where": "Country Code=KOR"},
        YEARS,
    ),
    "IMF": (
        lines(
            join("\t", "WEO Country Code\tISO\tUnits", rows(YEARS, "%Y"), "Estimates Start After"),
            join("\t", "512\tAFG\tPercent", ["n/a"] * 23, "--", "2019"),
            join("\t", "914\tALB\tPercent", VALUES, "2019"),
            ["", "International Monetary Fund, World Economic Outlook Database, April 2021"],
        ).encode("utf-16-le"),
        {"where": "ISO=ALB"},
        YEARS,
    ),
    "BEA": (
        lines(
            ["Table 1.1.6. Real Gross Domestic Product", "[Billions of dollars]", ""],
            [join(",", "Line,", rows(QUARTERS, "%Y")), join(",", ",", rows(QUARTERS, "Q%q"))],
            [join(",", "1,  Gross domestic product", VALUES), join(",", "2,Goods", OTHER)],
        ),
        {"where": {"Line": 1}},
        QUARTERS,
    ),
    "one row": (lines(join(",", "", rows(YEARS, "%Y")), join(",", "gdp", VALUES)), {}, YEARS),
    "one bare row": (lines(join(",", rows(YEARS, "%Y")), join(",", VALUES)), {}, YEARS),
    "years with a prefix": (
        lines(
            join(",", "geo", rows(YEARS, "X%Y")), join(",", "DE", VALUES), join(",", "FR", OTHER)
        ),
        {"where": "geo=DE"},
        YEARS,
    ),
    "years and quarters across": (
        lines(join(",", "geo,2019,2020", rows(QUARTERS, "%YQ%q")), join(",", "DE,7,7", VALUES)),
        {},
        QUARTERS,
    ),
    "Eurostat": (eurostat(QUARTERS, "%Y-Q%q"), DE, QUARTERS),
    "Eurostat, years": (eurostat(YEARS, "%Y"), DE, YEARS),
    "Eurostat, newest first": (eurostat(MONTHS, "%YM%m", -1), DE, MONTHS),
    "Eurostat, SDMX": (
        lines(
            "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
            rows(QUARTERS, "ESTAT:GDP(1.0),12/06/24 23:00:00,Q,AT:Austria,%Y-Q%q,7,"),
            rows(QUARTERS, "ESTAT:GDP(1.0),12/06/24 23:00:00,Q,DE:Germany,%Y-Q%q,{},p"),
        ),
        {"where": "geo=DE"},
        QUARTERS,
    ),
    "Destatis": (
        lines(
            [
                "Verbraucherpreisindex: Deutschland, Monate;;;",
                ";;Index;Veränderung",
                ";;2020=100;in (%)",
            ],
            commas(
                f"{m.year if m.month == 1 else ''};{GERMAN.split()[m.month - 1]};{x};+1,2"
                for m, x in zip(MONTHS, X, strict=True)
            ),
            [
                "__________",
                "© Statistisches Bundesamt (Destatis), 2021",
                "Stand: 19.01.2021 / 10:00:00",
            ],
        ).encode("cp1252"),
        {"column": "Index"},
        MONTHS,
    ),
    "Bundesbank": (
        lines(
            [
                '"";BBDP1.M.DE;BBDP1.M.DE_FLAGS',
                "Einheit;2020=100;",
                "Dimension;Eins;",
                "Stand vom;19.01.2021 10:00:00 Uhr;",
            ],
            commas(rows(MONTHS, "%Y-%m;{};Vorläufiger Wert")),
        ),
        {},
        MONTHS,
    ),
    "INSEE": (
        lines(
            [
                '"Libellé";"PIB";"Codes"',
                '"idBank";"010565708";""',
                '"Dernière mise à jour";"29/01/2021 07:30";""',
                '"Période";"";""',
            ],
            rows(QUARTERS, '"%Y-T%q";"{}";"A"')[::-1],
        ),
        {"column": "PIB"},
        QUARTERS,
    ),
    "CBS": (
        lines("Perioden;x", rows(QUARTERS, "%YKW0%q;{}"), rows(YEARS, "%YJJ00;7")),
        {},
        QUARTERS,
    ),
    "Destatis, flat file": (
        lines(
            "Zeit_Code;Zeit;Merkmal_Code;Auspraegung_Code;Wert",
            rows(MONTHS, "JAHR;%Y;MONAT;MONAT%m;{}")[::-1],
        ),
        {},
        MONTHS,
    ),
    "a category that is no part of the year": (
        lines("year,sex,name,x", rows(MONTHS, "%Y,Total,%B,{}")[::-1]),
        {},
        MONTHS,
    ),
    "SDMX, with labels in the names": (
        lines(
            "REF_AREA: Area,TIME_PERIOD: Period,OBS_VALUE: Value,UNIT_MULT: Multiplier",
            rows(YEARS, "US: United States,%Y,{},6"),
        ),
        {},
        YEARS,
    ),
    "Our World in Data, whose regions have no code": (
        lines("Entity,Code,Year,GDP", rows(YEARS, "Chad,TCD,%Y,{}"), rows(YEARS, "Europe,,%Y,7")),
        {"where": "Code=TCD"},
        YEARS,
    ),
    "Statistics Sweden": (
        lines(join(",", "region", rows(QUARTERS, "BNP %YK%q")), join(",", "00 Riket", VALUES)),
        {},
        QUARTERS,
    ),
    "Stata's wide form": (
        lines(join(",", "iso", rows(YEARS, "gdp%Y")), join(",", "TCD", VALUES)),
        {},
        YEARS,
    ),
    "merged years above the numbers of their quarters": (
        lines(
            join(",", "", [f"{q.year}" if q.quarter == 1 else "" for q in QUARTERS]),
            [join(",", "", rows(QUARTERS, "%q")), join(",", "US", VALUES)],
        ),
        {"column": "US"},
        QUARTERS,
    ),
    "a column for each Roman quarter": (
        lines(
            "Rok;I;II;III;IV",
            (join(";", str(2015 + i), VALUES[4 * i : 4 * i + 4]) for i in range(6)),
        ),
        {},
        QUARTERS,
    ),
    "merged years, an empty row, and months with two digits": (
        lines(
            [join(",", "", [f"{m.year}" if m.month == 1 else "" for m in MONTHS]), ""],
            [join(",", "", rows(MONTHS, "%m")), join(",", "US", VALUES)],
        ),
        {"column": "US"},
        MONTHS,
    ),
    "years across, and a unit only where it begins": (
        lines(
            join(",", "geo,item", rows(YEARS, "%Y")),
            [join(",", "DE,CP", OTHER), join(",", ",CLV10", VALUES), join(",", "FR,CLV10", OTHER)],
        ),
        {"where": {"geo": "DE", "item": "CLV10"}},
        YEARS,
    ),
    "a column of flags after each year": (
        lines(join(",", "geo", rows(YEARS, "%Y,Flag")), join(",", "DE", rows(YEARS, "{},p"))),
        {"where": "geo=DE"},
        YEARS,
    ),
    "Statistics Canada": (
        lines(
            '"REF_DATE","GEO","UOM_ID","VECTOR","COORDINATE","VALUE","STATUS","DECIMALS"',
            (
                row
                for pair in zip(
                    rows(MONTHS, '"%Y-%m","Canada","17","v41","2.2","{}","","1"'),
                    rows(MONTHS, '"%Y-%m","Yukon","17","v42","3.2","7","","1"'),
                    strict=True,
                )
                for row in pair
            ),
        ),
        {"column": "value", "where": "GEO=Canada"},
        MONTHS,
    ),
}


def assert_is_the_series(series, periods):
    np.testing.assert_array_equal(series.values, X)
    np.testing.assert_array_equal(series.dates, periods.to_timestamp())
    assert not any("jump" in note or "repeat" in note or "order" in note for note in series.notes)


@pytest.mark.parametrize(("content", "options", "periods"), named(PUBLISHED))
def test_published_table_gives_its_finest_series_oldest_first(content, options, periods):
    assert_is_the_series(load(content, **options), periods)


def test_eurostat_workbook_has_a_column_of_flags_after_each_year():
    def flagged(cells, flag=None):
        return [each for cell in cells for each in (cell, flag)]

    path = workbook(
        Summary=[["GDP and main components"], ["Last updated", "12/06/2024 23:00"]],
        Sheet1=[
            ["Data extracted on 14/06/2024 10:00:00 from [ESTAT]"],
            ["Time frequency", None, "Annual"],
            [],
            ["TIME", *flagged(rows(YEARS, "%Y"))],
            ["GEO (Labels)"],
            ["Belgium", *flagged([":"] * 24)],
            ["Germany", *flagged(X, "p")],
            [],
            ["Special value"],
            [":", "not available"],
        ],
    )
    assert_is_the_series(load(path, where="geo=Germany"), YEARS)


@pytest.mark.parametrize("name", ["ONS, years above quarters", "BLS", "Kenneth French"])
def test_coarser_frequencies_are_left_out_with_a_note(name):
    content, options, _ = PUBLISHED[name]
    assert "mix frequencies" in " ".join(load(content, **options).notes)


@pytest.mark.parametrize(
    "label", ["Annual average", "Jahresdurchschnitt", "Moyenne annuelle", "Media anual"]
)
def test_average_after_the_months_of_its_year_is_left_out(label):
    body = (f"{r}\n{r[:4]},{label},7" if "Dec" in r else r for r in rows(MONTHS, "%Y,%b,{}"))
    assert_is_the_series(load(lines("year,month,x", body)), MONTHS)


@pytest.mark.parametrize("name", ["2000-2020", "Change since 2019", "2021 prelim."])
def test_column_across_that_is_no_single_period_is_left_out_with_a_note(name):
    series = load(lines(join(",", "geo", rows(YEARS, "%Y"), name), join(",", "DE", VALUES, "7")))
    assert_is_the_series(series, YEARS)
    assert f"Left out '{name}'" in series.notes[0]


@pytest.mark.parametrize(
    ("header", "year", "period", "periods"),
    [
        ("year,month", "%Y,0", "%Y,%m", MONTHS),
        ("year,quarter", "%Y,0", "%Y,%q", QUARTERS),
        ("year,qtr", "%Y,A", "%Y,%q", QUARTERS),
        ("period", "%YM00", "%YM%m", MONTHS),
        ("period", "%YY", "%YQ%q", QUARTERS),
        ("period", "%Y", "%Y%q", QUARTERS),
    ],
)
def test_year_with_a_code_of_its_own_is_left_out(header, year, period, periods):
    body = rows(periods, period + ",{}")
    for i in np.flatnonzero(periods.start_time.month == 1)[::-1]:
        body.insert(i, periods[i].strftime(year + ",7"))
    assert_is_the_series(load(lines(header + ",x", body)), periods)


def test_parts_of_merged_years_that_cannot_be_read_are_not_skipped():
    content = lines(",2019,,2020,,2021,", ",wet,dry,wet,dry,wet,dry", "US,1.5,2,3,4,5,6")
    with pytest.raises(ValueError, match="row 1 leaves columns of numbers without their date"):
        load(content, "US")


def test_second_table_across_keeps_its_own_dates():
    content = lines("geo,2019,2020", "FR,7.5,7", "", "geo,2020,2019", "DE,2.5,1.5")
    with pytest.raises(ValueError, match="row 4 begins a second table"):
        load(content, where="geo=DE")
    assert load(content, where="geo=DE", header_row=4).values.tolist() == [1.5, 2.5]
    assert load(content, where="geo=FR", rows=":3").values.tolist() == [7.5, 7]


def test_annual_block_far_below_the_first_rows_is_left_out():
    months = pd.period_range("1926-07", periods=1100, freq="M")
    long = FRENCH.replace("RF\n2019", "RF\n" + lines(months.strftime("%Y%m,1,2,3")) + "2019")
    assert len(load(long, "RF").values) == 1100 + 24


def test_coarser_frequency_can_be_chosen_by_its_rows():
    np.testing.assert_array_equal(load(FRENCH, "RF", rows="32:").values, [3.12, 3.12])


def test_second_block_of_the_same_frequency_is_no_part_of_the_series():
    with pytest.raises(ValueError, match="begins a second table"):
        load(
            FRENCH + lines("", "Equal weights", ",Mkt-RF,SMB,RF", rows(MONTHS, "%Y%m,1,2,3")), "RF"
        )


@pytest.mark.parametrize("flag", [" p", " e", " bep", "p", " (p)", "(P)", " [r]", "*", " E"])
@pytest.mark.parametrize("place", [slice(2), slice(5, 6), slice(-2, None), slice(None)])
def test_flagged_number_counts_wherever_it_stands(flag, place):
    cells = VALUES.copy()
    cells[place] = [cell + flag for cell in cells[place]]
    series = load(lines("TIME,DE,FR", rows(QUARTERS, "%Y-Q%q,{0},{0}", cells)), "DE")
    assert_is_the_series(series, QUARTERS)
    assert "flag" in series.notes[0]


@pytest.mark.parametrize("cell", ["5k", "5 bn", "5 m", "about 5", "secret", "<0.1"])
@pytest.mark.parametrize("place", [0, 5, 23])
@pytest.mark.parametrize("periods", [YEARS, QUARTERS], ids=["years", "quarters"])
def test_dated_row_is_data_or_an_error(cell, place, periods):
    cells = [*VALUES[:place], cell, *VALUES[place + 1 :]]
    body = (f"{period},{x},{x}" for period, x in zip(periods, cells, strict=True))
    with pytest.raises(ValueError, match=f"row {place + 2} of 'DE' holds '{cell}'"):
        load(lines("TIME,DE,FR", body), "DE")


def panel(units, periods=YEARS, interleaved=True, header="unit,date,x"):
    """The last unit has the series X."""
    cells = [(u, t) for u in units for t in range(24)]
    cells.sort(key=lambda cell: cell[1] * interleaved)
    return lines(header, (f"{u},{periods[t]},{X[t] if u == units[-1] else 7.5}" for u, t in cells))


@pytest.mark.parametrize("interleaved", [True, False])
@pytest.mark.parametrize("periods", [YEARS, QUARTERS], ids=["years", "quarters"])
@pytest.mark.parametrize(
    "units", [("DE", "FR"), ("AT", "BE", "DE", "FR"), (111, 134, 158), range(12), range(1000, 1050)]
)
def test_panel_lists_its_units_until_one_is_chosen(units, periods, interleaved):
    content = panel(units, periods, interleaved)
    assert f"'unit' holds {', '.join(repr(str(u)) for u in units)}." in load(content, "x").notes[0]
    assert_is_the_series(load(content, where={"unit": units[-1]}), periods)


def test_conditions_on_several_columns_all_hold_and_values_of_one_are_alternatives():
    content = lines("geo,sex,x", "DE,F,1", "DE,M,2", "FR,F,3", "FR,M,4", "IT,F,5")
    assert load(content, where={"geo": ["de", "IT"], "sex": "F"}).values.tolist() == [1, 5]


@pytest.mark.parametrize(
    ("content", "where", "message"),
    [
        (panel(["DE", "FR"]), "unit=IT", "no row has unit=IT; 'unit' holds 'DE', 'FR'"),
        (panel(["DE", "FR"]), "geo=DE", "no column 'geo'; the columns are 'unit', 'date', 'x'"),
        (WORLD_BANK, None, "2 rows hold series.*'Country Name' holds 'Korea, Rep.', 'Chad'"),
        (WORLD_BANK, "Country Code=ABW", "no row has values"),
        (WORLD_BANK, "Country Code=XYZ", "'Country Code' holds 'ABW', 'KOR', 'TCD'"),
        (eurostat(YEARS, "%Y"), "geo=DE", "'unit' holds 'CLV10', 'CP'"),
    ],
    ids=range(6),
)
def test_rows_that_are_not_one_series_are_refused_with_the_choices(content, where, message):
    with pytest.raises(ValueError, match=message):
        load(content, where=where)


def test_one_year_of_a_wide_table_is_still_a_cross_section():
    np.testing.assert_array_equal(load(WORLD_BANK, "1998").values[-2:], [X[1], 7.5])


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("bls_m13", None),
        ("eurostat_flags_head", "DE"),
        ("eurostat_flags_tail", "DE"),
        ("french_months_newest_first", None),
        ("ons_stacked", None),
        ("yyq_newest_first", None),
    ],
)
def test_download_reads_as_its_clean_twin(name, column):
    series = load(outside_data(f"downloads/{name}.csv"), column)
    clean = pd.read_csv(outside_data(f"downloads/{name}.clean.csv"))
    np.testing.assert_array_equal(series.values, clean[column or clean.columns[-1]])
    assert series.notes
