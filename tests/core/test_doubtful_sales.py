"""Tables whose plain reading is probably wrong get a warning or a refusal, and their sound twins none."""

import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from inv_envs import ParameterError, read_sales
from inv_envs.baselines.cli.commands import app

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2025-03-03", periods=6)
WIDE = pd.DataFrame({"date": DAYS, "cake": [2, 1, 3, 1, 4, 6], "rolls": [10, 9, 7, 12, 8, 5]})
LONG = WIDE.melt("date", var_name="bread", value_name="units")
PIVOT = WIDE.set_index("date").T.rename_axis("product")


@pytest.mark.parametrize("by", [[], "store"])
def test_a_total_is_not_added_to_its_parts(by):
    table = pd.concat([PIVOT, PIVOT.sum().to_frame("Total").T]).reset_index(names="product")
    table.insert(0, "store", "A")
    with pytest.raises(ParameterError, match="row 3 looks like a total"):
        read_sales(table, by=by)
    assert read_sales(table[:2], by=by).values.tolist() == [[12, 10, 10, 13, 12, 11]]


def test_a_total_that_does_not_add_up_is_pointed_out():
    with pytest.warns(UserWarning, match="'Total' is kept as a series"):
        assert len(read_sales(WIDE.assign(Total=WIDE.cake + WIDE.rolls + 1))) == 3


def test_dated_totals_and_copied_rows_are_pointed_out():
    sums = LONG.groupby("date", as_index=False).units.sum().assign(bread="Tagessumme")
    with pytest.warns(UserWarning, match=r"one is the sum of the others \(rows 13, 14"):
        read_sales(pd.concat([LONG, sums]), by=[])
    with pytest.warns(UserWarning, match="totals or copies"):
        read_sales(pd.concat([LONG, LONG[LONG.date >= DAYS[3]]]))
    assert read_sales(LONG, by=[]).values.sum() == LONG.units.sum()


@pytest.mark.parametrize(
    ("days", "period"),
    [([0, 7, 14, 22, 28, 35, 42, 49], None), (range(0, 84, 14), None), ([0, 31, 59, 90, 120], "week")],
)
def test_longer_periods_are_not_filled_with_zeros_in_silence(days, period):
    with pytest.warns(UserWarning, match="days apart"):
        read_sales({"date": DAYS[0] + pd.to_timedelta(list(days), "D"), "units": 20}, period=period)


def test_a_slow_movers_log_gets_no_warning():
    days = np.random.default_rng(0).geometric(0.1, 40).cumsum()
    assert read_sales({"date": DAYS[0] + pd.to_timedelta(days, "D"), "units": 1}).values.sum() == 40


def test_money_and_flags_are_not_taken_for_units():
    prices = LONG.rename(columns={"units": "Unit price"})
    with pytest.warns(UserWarning, match="sounds like money"):
        assert read_sales(prices) == read_sales(LONG)
    assert read_sales(prices, "unit price") == read_sales(LONG)
    with pytest.raises(ParameterError, match="several columns"):
        read_sales(WIDE.assign(stockout=[0, 1] * 3))


def test_products_are_not_merged_in_silence():
    coded = LONG.assign(bread=LONG.bread.map({"cake": 4711, "rolls": 4712}))
    with pytest.warns(UserWarning, match="differ in bread are added up"):
        assert read_sales(coded, "units") == read_sales(coded, "units", by=[])
    with pytest.raises(ParameterError, match="row 12 has no bread"):
        read_sales(LONG.assign(bread=[*LONG.bread[:-1], None]))


@pytest.mark.parametrize("use", ["known", "stockout", "by"])
def test_the_sales_have_no_second_use(use):
    with pytest.raises(ParameterError, match="cake is named twice"):
        read_sales(WIDE, "cake", **{use: "cake"})


def test_the_command_can_add_all_rows_up(tmp_path):
    LONG.to_csv(path := tmp_path / "sales.csv", index=False)
    for by, series in (([], "2, by bread"), (["--by", ""], "1\n")):
        # It says what it read before it refuses the date.
        result = CliRunner().invoke(app, ["backtest", str(path), *by, "--test-from", "2030-01-01"])
        assert re.search(f"series +{series}", result.output)
