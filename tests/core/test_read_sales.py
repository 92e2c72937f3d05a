"""Sales as shops export them: every layout and format gives the same series, or a message."""

import datetime

import numpy as np
import pandas as pd
import pytest

from inv_envs import ParameterError, Sales, demand_from_history, read_sales
from inv_envs.inputs.censoring import TailWarning

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2025-03-11", periods=5)
CAKE, ROLLS = [2, 0, 3, 1, 4], [100, 90, 0, 1200, 80]
EXPECTED = Sales([CAKE, ROLLS], DAYS, ["cake", "rolls"], ["product"])
WIDE = pd.DataFrame({"date": DAYS, "cake": CAKE, "rolls": ROLLS})
LONG = WIDE.melt("date", var_name="product", value_name="units")
LAYOUTS = {
    "long": LONG,
    "without zeros": LONG[LONG.units > 0],
    "transactions": LONG.loc[LONG.index.repeat(LONG.units)].assign(
        units=1, date=lambda rows: rows.date + pd.to_timedelta(np.arange(len(rows)), "s")
    ),
    "by product": WIDE,
    "by period": LONG.pivot(index="product", columns="date", values="units").replace(0, None).reset_index(),
}
WEEK = "".join(f"2025-03-0{day},2\n" for day in range(3, 10))


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "sales.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "sales.csv"

    return write


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_alike_in_every_format(layout, tmp_path):
    frame = LAYOUTS[layout]
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_csv(tmp_path / "b.csv", sep=";", date_format="%d.%m.%Y %H:%M", encoding="utf-16", index=False)
    frame.to_excel(tmp_path / "c.xlsx", index=False, startrow=2, startcol=1)
    frame.rename(columns=str).to_parquet(tmp_path / "d.parquet", index=False)
    for source in (frame, frame.set_index(frame.columns[0]), frame.to_dict("list"), *tmp_path.iterdir()):
        assert read_sales(source) == EXPECTED, source


def test_random_logs_add_up_as_pandas_adds_them(file):
    rng = np.random.default_rng(0)
    for rows in (40, 3000):
        log = pd.DataFrame(
            {"Store": rng.integers(1, 4, rows), "what": rng.choice(["a,b", 'c"', "d\ne"], rows)}
        )
        log["when"] = pd.Timestamp("2024-02-20") + pd.to_timedelta(rng.integers(0, 30 * 1440, rows), "min")
        log["price"], log["n"] = rng.random(rows), rng.integers(0, 2000, rows)
        sales = read_sales(file(log.to_csv()), "n", by=["store", "what"])
        sums = log.groupby(["Store", "what", log.when.dt.date]).n.sum()
        for (store, what, day), total in sums.items():
            assert sales.select(store=store, what=what).values[0, sales.dates.index(day)] == total
        assert sales.values.sum() == log.n.sum()


def test_it_says_what_it_read(file):
    log = "time,till,units\n2025-03-03 09:12,a,1\n2025-03-03 16:40,b,2\n2025-03-06 10:05,c,3\nTotal,,6\n"
    text = str(read_sales(file(log)))
    for part in (
        "4 days, 2025-03-03 to 2025-03-06",
        "Added up 2 rows",
        "2 of the 4 days",
        "line 5",
        "used: till",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (f"date,units\n{WEEK}Gesamtergebnis,14\n", None),
        (f"date,units\nYhteensä,14\n{WEEK}", None),
        (f"date,units\n{WEEK},14\nMedia,2\nPrinted by Ann,\n", None),
        (f"date,units\n{WEEK}Week 1,14\n2025-03-10,2\nWeek 2,2\nAll,16\n", None),
        (
            "date,units\n2025-03-03,2\n2025-03-03 Total,2\n2025-03-04,2\n2025-03-04 Total,2\nGrand Total,4\n",
            None,
        ),
        ("date,units\n3 Mar 2025,2\n4 Mar 2025,2\n5 Mar 2025,2\nSomme,6\n", None),
        (f"date,4711\n{WEEK}", None),
        (f"Tag,4711\n{WEEK}", "4711"),
        (f",4711\n{WEEK}", 2),
        (f"Shop,North\ndate,4711\n{WEEK}", 4711),
    ],
)
def test_totals_and_product_numbers_are_no_sales(content, column, file):
    assert demand_from_history(file(content), column) == [0, 0, 1]
    assert read_sales(file(content), column).distribution() == [0, 0, 1]


def test_the_same_holds_without_a_file_or_without_dates(file):
    frame = pd.DataFrame({"day": [*DAYS, "Yhteensä"], "units": [*CAKE, 10]})
    indexed = frame.set_index("day")
    for given in (frame, frame.to_dict(), frame.to_dict("list"), indexed, indexed.units, indexed.to_dict()):
        assert demand_from_history(given) == [0.2] * 5
    assert demand_from_history(file("week,4711\n1,2\n2,2\n"), 2) == [0, 0, 1]
    assert demand_from_history(file("4711\n2\n2\n"), "4711") == [0, 0, 1]
    with pytest.warns(UserWarning, match="line 5 is the sum"):
        demand_from_history(file("day,units\nMo,1\nTu,2\nWe,3\nYhteensä,6\n"))


@pytest.mark.filterwarnings("ignore:.*no row for")
@pytest.mark.parametrize(
    "labels",
    [
        ["31. März 2025", "1. April 2025", "2. April 2025"],
        ["30 Apr", "1 Mai", "Decaf 12"],
        ["2025-03-03", "2025-03-04 (fair)", "2025-03-05"],
        ["29999", "30000", "30001"],
    ],
)
def test_a_history_keeps_rows_that_only_differ_in_the_form_of_their_date(labels, file):
    rows = "".join(f"{label},{units}\n" for units, label in enumerate(labels))
    assert demand_from_history(file(f"day,units\n{rows}"), "units") == [1 / 3] * 3


def test_an_undated_row_that_is_no_total_gets_a_warning(file):
    for read in (read_sales, demand_from_history):
        with pytest.warns(UserWarning, match="left out line 9, with an amount but no date"):
            read(file(f"date,units\n{WEEK}2025-03-1O,5\n"))


def test_a_history_warns_of_repeated_and_missing_dates(file):
    log = file("time,units\n2025-03-03 09:12,1\n2025-03-03 16:40,2\n2025-03-06 10:05,2\n2025-03-06 11:30,1\n")
    with pytest.warns(
        UserWarning, match="rows for 2025-03-03, 2025-03-06, and no row for 2025-03-04, 2025-03-05"
    ):
        assert demand_from_history(log) == [0, 0.5, 0.5]
    assert read_sales(log).values.tolist() == [[3, 0, 0, 3]]
    with pytest.warns(UserWarning, match="several rows for 2025-03-11"):
        demand_from_history(LONG)
    for regular in ("2025-03-03 2025-03-10 2025-03-17", "2025-01-01 2025-02-01", "1/2/25 2/2/25 3/2/25"):
        assert demand_from_history(file("".join(f"{day},1\n" for day in regular.split()))) == [0, 1]


def test_series_that_are_totals_are_left_out():
    with pytest.warns(UserWarning, match="'Yhteensä', which is the sum"):
        assert read_sales(WIDE.assign(Yhteensä=WIDE.cake + WIDE.rolls)) == EXPECTED
    pivot = LONG.pivot_table("units", "product", "date", "sum", margins=True, margins_name="Total")
    assert read_sales(pivot) == EXPECTED
    assert len(read_sales({"date": DAYS, "a": 1, "b": 2, "c": 3})) == 3


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%a %d.%m.%Y", "%b %d, %Y", "%d-%b-%y", "%y-%m-%d"]
)
def test_dates_in_common_forms(form, file):
    path = file(WIDE.to_csv(index=False, date_format=form))
    assert read_sales(path, date_format=form if form in ("%y-%m-%d", "%m/%d/%y") else None) == EXPECTED


@pytest.mark.parametrize(
    ("rows", "message", "option", "values"),
    [
        ("01/02/2025;1\n02/02/2025;2", "line 2: 01/02/2025 could be", {"date_format": "%d/%m/%Y"}, [1, 2]),
        ("2025-03-03;1.200", "line 2: 1.200 could be 1.2 or 1200", {"decimal": ","}, [1200]),
        ("2025-03-03;3\n2025-03-03;-1", "line 3: sales of -1 are neg", {"returns": "subtract"}, [2]),
        ("2025-03-03;3\n2025-03-04;-1", "line 3", {"returns": "subtract"}, [3, 0]),
        ("2025-03-03;3\n2025-03-03;-1", "line 3", {"returns": "drop"}, [3]),
        ("2025-03-03;0,4\n2025-03-03;0,4", "line 2: sales of 0.4 are not", {"fractions": "round"}, [1]),
        ("2025-03-03;3\n2025-03-04;", "line 3: the cell is empty", {"missing": "zero"}, [3, 0]),
    ],
)
def test_what_is_refused_unless_an_option_settles_it(rows, message, option, values, file):
    with pytest.raises(ParameterError, match=message):
        read_sales(file(f"date;units\n{rows}\n"))
    assert read_sales(file(f"date;units\n{rows}\n"), **option).values.tolist() == [values]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no sales"),
        ("day,units\nMo,1\nTu,2\n", "no column of dates"),
        ("date,units\n2025-02-28,1\n2025-02-30,2\n", "line 3: 2025-02-30 is not a valid date"),
        ("date,units\n13/02/2025,1\n02/14/2025,2\n", "line 3: 02/14/2025 has day and month in another order"),
        ("date,units\n2025-01-01,1\n2025-02-01,2\n", "months apart"),
        ("date,price,units\n2025-01-01,3,1\n2025-01-02,3,2\n", "several columns: price, units"),
        ("ordered,shipped,units\n2025-01-01,2025-01-03,1\n", "dates in several columns"),
        ('date,item,units\n2025-01-01,"a\nb",1\n\n2025-01-02,a,many\n', "line 5: 'many' is not a number"),
        ("date,item,units\n2025-01-01,a,1\n2025-01-02,,2\n", "line 3 has no item"),
        ('date,item,units\n2025-01-01,"a,1\n2025-01-02,b,2\n', "never closed"),
        (f"date,units\n{WEEK * 200}2025-03-10,1,,,,200\n", "line 1402 has 6 cells"),
        ("PK\x03\x04", "as an xlsx workbook"),
        ("PAR1", "as Parquet"),
    ],
    ids=lambda value: value[:30],
)
def test_a_doubtful_table_gets_a_message(content, message, file):
    with pytest.raises(ParameterError, match=message):
        read_sales(file(content))


def test_a_workbooks_numbers_are_never_ambiguous_and_its_sheet_is_named(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "sales.xlsx") as book:
        WIDE.to_excel(book, sheet_name="north", index=False)
        WIDE.assign(cake=1.234).to_excel(book, sheet_name="south", index=False)
    with pytest.raises(ParameterError, match="several sheets: north, south"):
        read_sales(path)
    with pytest.raises(ParameterError, match=r"row 2, column cake: sales of 1\.234 are not"):
        read_sales(path, sheet="south")
    assert read_sales(path, sheet="north") == EXPECTED
    WIDE.assign(cake=[1, "#DIV/0!", 2, 3, 4]).to_excel(path, index=False)
    with pytest.raises(ParameterError, match=r"row 3: .* is not a number"):
        read_sales(path)


def test_weeks():
    days = pd.DataFrame({"date": pd.date_range("2025-03-01", "2025-03-18"), "units": range(18)})
    weeks = read_sales(days.assign(out=days.units == 3), "units", period="week", stockout="out")
    assert (weeks.values.tolist(), weeks.stockout.tolist()) == ([[35, 84]], [[True, False]])
    assert weeks.dates == (datetime.date(2025, 3, 3), datetime.date(2025, 3, 10)) and "4 day(s)" in str(weeks)
    sundays = read_sales({"week": ["2025-03-02", "2025-03-09", "2025-03-23"], "units": [1, 2, 3]})
    assert (sundays.period, sundays.values.tolist()) == ("week", [[1, 2, 0, 3]])
    assert (
        sundays.before("2025-03-10").values.tolist() == [[1, 2]]
        and len(sundays.since("2025-03-09").dates) == 3
    )


def test_stock_outs_and_columns_known_in_advance():
    rows = LAYOUTS["without zeros"].assign(fair=lambda rows: rows.date == DAYS[1], out=["yes", *[""] * 7])
    sales = read_sales(rows, stockout="out", known="fair", missing="unknown")
    assert sales.stockout.tolist() == [[1, 1, 0, 0, 0], [0, 0, 1, 0, 0]]
    assert sales.known["fair"].tolist() == [[0, 1, 0, 0, 0]] * 2
    with pytest.raises(ParameterError, match="no price for cake, 2025-03-12"):
        read_sales(rows.assign(price=range(8)), "units", known="price")
    flags = WIDE.assign(cake=True, rolls=WIDE.rolls > 0)[["date", "rolls", "cake"]]
    assert np.argwhere(read_sales(WIDE, in_stock=flags).stockout).tolist() == [[1, 2]]


def test_kaplan_meier_agrees_with_scipy_and_recovers_the_demand():
    from scipy import stats

    rng = np.random.default_rng(0)
    demand, stock = rng.poisson(4, 20_000), rng.integers(0, 30, 20_000)
    sales = Sales(np.minimum(demand, stock), "1970-01-01", stockout=demand >= stock)
    found = np.array(sales.distribution())
    # Demand of at least k is demand above k - 1.
    data = stats.CensoredData.right_censored(sales.values[0] - sales.stockout[0], sales.stockout[0])
    assert found.cumsum() == pytest.approx(stats.ecdf(data).cdf.evaluate(np.arange(found.size)))
    assert found @ np.arange(found.size) == pytest.approx(4, abs=0.05) and sales.values.mean() < 3.7


def test_a_tail_that_cannot_be_known_is_reported():
    with pytest.warns(TailWarning, match=r"2 or more has probability 0\.5"):
        assert Sales([0, 1, 2, 2], "2025-03-03", stockout=[0, 0, 1, 1]).distribution() == [0.25, 0.25, 0.5]
    with pytest.raises(ParameterError, match="demand is unknown"):
        Sales([0, 0], "2025-03-03", stockout=True).distribution()


def test_weekdays_begin_on_monday():
    from_wednesday = Sales([2, 3, 4, 5, 6, 0, 1] * 2, "2025-03-05")
    assert [np.argmax(each) for each in from_wednesday.by_weekday()] == list(range(7))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (EXPECTED.distribution, r"2 series.*select\(product='cake'\)"),
        (EXPECTED[0].by_weekday, "at least 7 days"),
        (lambda: EXPECTED.select(product="roll"), "Did you mean 'rolls'"),
        (lambda: EXPECTED.select(store="A"), "Unknown key 'store'"),
        (lambda: EXPECTED.before("2025-03-11"), "No period lies before"),
        (lambda: EXPECTED.since("03/12/2025"), "is not a date"),
        (lambda: Sales([1, 0.5], "2025-03-03"), r"values\[0, 1\] is 0.5"),
        (lambda: Sales([1, 1], ["2025-03-03", "2025-03-05"]), "a day apart"),
        (lambda: read_sales(WIDE, returns="keep"), "Unknown choice of returns"),
        (lambda: read_sales(3), "path or a DataFrame"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(ParameterError, match=message):
        call()
