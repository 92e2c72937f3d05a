"""Users' own demand, in every form and on every parameter that takes it."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inv_envs
from inv_envs import ParameterError, demand_from_history
from inv_envs.inputs.distribution import Distribution
from inv_envs.registry import entry

PMF = [0.25, 0.0, 0.5, 0.25]
DEMANDS = [
    (env_id, name)
    for env_id in inv_envs.env_ids()
    for name, field in entry(env_id).model_class.model_fields.items()
    if field.annotation in (Distribution, tuple[Distribution, ...])
]


def model(env_id, **parameters):
    return entry(env_id).model_class(**parameters)


@pytest.mark.parametrize(("env_id", "name"), DEMANDS)
def test_every_demand_parameter_takes_every_form(env_id, name, tmp_path):
    (tmp_path / "a:b.csv").write_text("week;Sales\n1;2\n2;0\n3;3\n4;2\n")
    by_frequency = {2: 0.5, 0: 0.25, 3: 0.25}
    others = {"BatchSerialMarkov-v0": {"transition_matrix": [[1]]}, "BatchSerial-v0": {"periods": 3}}.get(
        env_id, {}
    )
    for given in (
        by_frequency,
        {str(quantity): share for quantity, share in by_frequency.items()},
        str(by_frequency),
        pd.Series(by_frequency),
        demand_from_history(np.array([2.0, 0, 3, 2])),
        f"history:{tmp_path / 'a:b.csv'}:sales",
    ):
        assert model(env_id, **{name: given}, **others).parameters()[name] in (PMF, [PMF])
    if hasattr(stats, "Binomial"):
        stored = model(env_id, **{name: stats.Binomial(n=2, p=0.5)}, **others).parameters()[name]
        assert np.ravel(stored) == pytest.approx([0.25, 0.5, 0.25])


@pytest.mark.parametrize(
    ("given", "pmf"),
    [
        ("geom(1)", [0, 1]),
        ("nbinom(3, 1)", [1]),
        ("poisson(0)", [1]),
        ("binom(2, 1)", [0, 0, 1]),
        ("Bernoulli(0)", [1]),
        ("BINOM(2, p=0.5)", [0.25, 0.5, 0.25]),
        ("Binomial(n=2, p=0.5)", [0.25, 0.5, 0.25]),
        ("Hypergeom(M=4, n=2, N=2)", [1 / 6, 4 / 6, 1 / 6]),
        (stats.rv_discrete(values=([0, 1, 2], [0.3333333] * 3)), [1 / 3] * 3),
        (stats.rv_discrete(values=([0, 1, 2], [0.333334] * 3))(loc=1), [0, 1 / 3, 1 / 3, 1 / 3]),
    ],
)
def test_scipys_edge_cases_and_capitals(given, pmf):
    assert Distribution.of(given).pmf == pytest.approx(pmf, abs=1e-12)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy is too old")
def test_scipys_newer_objects():
    assert Distribution.of(stats.make_distribution(stats.poisson)(mu=3)).mean == pytest.approx(3, abs=1e-9)
    for given, message in (
        (stats.Normal(mu=5), "continuous"),
        (stats.Binomial, "lacks its arguments"),
        (stats.Binomial(n=[2, 3], p=0.5), "several distributions"),
    ):
        with pytest.raises(ValueError, match=message):
            Distribution.of(given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({-1: 0.5, 1: 0.5}, "label -1"),
        ({0.5: 1.0}, "label 0.5"),
        ({"low": 1.0}, "label 'low'"),
        ({10**12: 1.0}, "100,000"),
        ({1: 0.5, "1": 0.5}, "twice"),
        ({0: 3, 1: 5}, "demand_from_history"),
        (stats.rv_discrete(values=([0, 1.5], [0.5, 0.5])), "whole numbers"),
        ("history:nowhere.csv", "Cannot read nowhere.csv"),
    ],
)
def test_bad_demand_is_named(given, message):
    with pytest.raises(ParameterError, match=message):
        gym.make("LostSales-v0", demand=given)


def test_labels_give_periods_their_order():
    phases = model("BatchSerial-v0", demand={2: {3: 1.0}, 1: "binom(1, 1)"}).parameters()["demand"]
    assert phases == [[0, 1], [0, 0, 0, 1]]
    forecasts = {"demand_forecast": {2: 7, 1: 9, 3: 5}, "return_forecast": [1, 1, 1]}
    assert model("FinalOrder-v0", **forecasts).demand_forecast == (9, 7, 5)
    for env_id, size in (("PoissonSingleStage-v0", {}), ("PoissonMultiEchelon-v0", {"retailers": 1})):
        clock = {"horizon": 2, "decision_interval": 1, **size}
        assert model(env_id, demand_rate={1: 4, 0: 3}, **clock) == model(env_id, demand_rate=[3, 4], **clock)
        with pytest.raises(ParameterError, match="not a distribution"):
            model(env_id, demand_rate=stats.poisson(3))
    with pytest.raises(ParameterError, match="demand_forecast has labels that skip"):
        model("FinalOrder-v0", demand_forecast={0: 9, 2: 7})


@pytest.mark.parametrize(
    ("env_id", "name"),
    [
        ("FinalOrder-v0", "demand_forecast"),
        ("PoissonSingleStage-v0", "demand_rate"),
        ("PoissonMultiEchelon-v0", "demand_rate"),
        ("SupplierFailure-v0", "demand"),
        ("Substitution-v0", "demand"),
        ("BatchSerial-v0", "lead_times"),
    ],
)
def test_an_index_out_of_order_is_never_read_by_position(env_id, name):
    with pytest.raises(ParameterError, match=f"{name} has an index that is out of order"):
        model(env_id, **{name: pd.Series({1: 4, 0: 3})})


def test_row_numbers_with_gaps_are_read_with_a_warning():
    with pytest.warns(UserWarning, match="skips"):
        assert model("Substitution-v0", demand=pd.Series({0: 4, 5: 3})).demand == (4, 3)


def test_forecast_changes_and_matrix_rows_go_by_their_labels():
    for form in (dict, pd.Series):
        changes = form({0: 0.5, 2: 0.25, -2: 0.25})
        assert model("FinalOrder-v0", demand_update_pmf=changes).demand_update_pmf == (
            (0.25, 0, 0.5, 0, 0.25),
        )
        rows = {1: form({1: 0.75, 0: 0.25}), 0: stats.binom(1, 0.5)}
        chain = model("CensoredDemand-v0", demand_transition=rows, initial_demand=0).demand_transition
        assert np.ravel(chain) == pytest.approx([0.5, 0.5, 0.25, 0.75])
        states = {2: form({2: 0.75, 1: 0.25}), 1: form({2: 1.0})}
        markov = model("BatchSerialMarkov-v0", demand=[PMF, PMF], transition_matrix=states)
        assert markov.transition_matrix == ((0, 1), (0.25, 0.75))
    with pytest.raises(ParameterError, match="no row for 0"):
        model("CensoredDemand-v0", demand_transition={1: {1: 1.0}})


def test_what_pandas_itself_produces():
    table = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=4), "Sales": [2, 0, 3, 2]})
    sales = table["Sales"]
    for given in (sales.value_counts(normalize=True), table[["Sales"]].value_counts(normalize=True)):
        assert model("LostSales-v0", demand=given).parameters()["demand"] == PMF
    assert (
        demand_from_history(sales) == demand_from_history(table) == demand_from_history(table, "sales") == PMF
    )
    with pytest.raises(ParameterError, match="value_counts"):
        demand_from_history(sales.value_counts())
    newest_first = table.set_index("day")["Sales"][::-1]
    final = model("FinalOrder-v0", demand_forecast=newest_first, return_forecast=[1] * 4)
    assert final.demand_forecast == (2, 0, 3, 2)
    path = pd.Series([2, 0, 1, 0, 0])  # Nothing leads to 2, so the table lacks that column.
    moves = pd.crosstab(path[:-1].to_numpy(), path[1:].to_numpy(), normalize="index")
    chain = model("CensoredDemand-v0", demand_transition=moves[::-1], initial_demand=0).demand_transition
    assert chain == ((0.5, 0.5, 0), (1, 0, 0), (1, 0, 0))
    named = pd.DataFrame([[0.25, 0.75], [1, 0]], index=["low", "high"], columns=["low", "high"])
    markov = model("BatchSerialMarkov-v0", demand=[PMF, PMF], transition_matrix=named)
    assert markov.transition_matrix == ((0.25, 0.75), (1, 0))
    with pytest.raises(ParameterError, match="one order"):
        model("Substitution-v0", demand=pd.Series({"a": 3, "b": 4}), price=pd.Series({"b": 9.0, "a": 8.0}))
    by_period = pd.DataFrame([[0.5, 0.5], [1, 0]], columns=[2, 0])
    assert model("BatchSerial-v0", demand=by_period).parameters()["demand"] == [[0.5, 0, 0.5], [0, 0, 1]]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (b"2\n0\n3\n2", None),
        (b"\xef\xbb\xbfSales\r\n2\r\n\r\n0\r\n3\r\n2\r\n", "SALES"),
        ("day\tsales\nMo\t2\nTu\t0\nWe\t3\nTh\t2\n".encode("utf-16"), None),
        (
            "Umsätze 2024;;\n;;\nWoche;Preis;Menge\n1;2,5;2,0\n2;1;0\n3;1;3,00\n4;1;2\n".encode("cp1252"),
            "menge",
        ),
        ("日期,销量\n1月,2\n2月,0\n3月,3\n4月,2\n".encode("gbk"), 2),
        (
            b"Sales report, 2024\ndate,item,sales\n2024-01-01,a,2\n2024-01-02,a,0\n,,\n1/3,b,3\n1/4,b,2\n",
            None,
        ),
        (b"Shop report\n\nsales\n2,0\n0,0\n3,0\n2,0\n", None),
        (b"sep=|\nweek|sales\n1|2\n2|0\nweek|sales\n3|3\n4|2\n", "sales"),
        (b'2024-01-01,"2"\n2024-01-02, 0\n2024-01-03,3.0\n2024-01-04,2\n', None),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content, column, tmp_path):
    (tmp_path / "sales.csv").write_bytes(content)
    assert demand_from_history(tmp_path / "sales.csv", column) == PMF


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no sales"),
        ("sales\n1\n-2\n", "line 3: sales of -2 are negative"),
        ("sales\n1\n2,5\n", "line 3: sales of 2.5 are not a whole number"),
        ("sales\n1\n1.200\n", "could be 1.2 or 1200"),
        ("sales\n1\n2.000\n", "could be 2 or 2.?000"),
        ("week,sales\n1,2\n2,3\n", "several columns: week, sales"),
        ("1,2\n2,3\n", "several columns"),
        ("week,sales\n1,2 pcs\n2,3 pcs\n", "several columns"),
        ("week,sales\n1,\n2,\n", "no column of sales"),
        ("day,sales\nMo,2\nTu,\n", "line 3: the cell is empty"),
        ("day,sales\nMo,2\nTu,3\nTotal,5\n", "line 4 looks like a total"),
        ("day,sales\nMo,2\nTu,3\n,5\n", "line 4 looks like a total"),
        ("day,sales\nMo,2\nTu,1,200\n", "line 3 has 3 cells"),
        ('sales\n2\n""\n3\n', "line 3: the cell is empty"),
        ('sales\n""\n2\n3\n', "line 2"),
        ("sales\n#DIV/0!\n2\n3\n", "line 2: '#DIV/0!' is not a number"),
        ("sales\nabout 3\n2\n3\n", "line 2: 'about 3' could be the header"),
        ("2,0,3,2\n", "one row"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_doubtful_file_gets_a_message(content, message, tmp_path):
    (tmp_path / "sales.csv").write_text(content)
    with pytest.raises(ParameterError, match=message):
        demand_from_history(str(tmp_path / "sales.csv"))


def test_one_cell_can_settle_the_decimal_mark(tmp_path):
    (tmp_path / "sales.csv").write_text("day;sales\nMo;1.200\nTu;3,0\n")
    assert np.flatnonzero(demand_from_history(tmp_path / "sales.csv")).tolist() == [3, 1200]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "no sales"),
        ([1, -1], "entry 2.*negative"),
        ([0.5], "whole"),
        ([1, np.nan], "nan"),
        (3, "past sales"),
    ],
)
def test_bad_sales_are_named(values, message):
    with pytest.raises(ParameterError, match=message):
        demand_from_history(values)
