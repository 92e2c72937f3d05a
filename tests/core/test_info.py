import dataclasses
import pickle
import re
from pathlib import Path

import numba
import numpy as np
import pytest

import inv_envs
from inv_envs.core.model import Dynamics, InfoRows

INFO = InfoRows(costs=("holding_cost", "order_cost"), revenues=("revenue",), facts=("demand", "sales", "cut"))


def test_a_kernel_and_the_dynamics_agree_on_the_rows():
    @numba.njit
    def transition(info):
        info[INFO.sales], info[INFO.order_cost], info[INFO.revenue] = 1, 2, 3

    dynamics, info = Dynamics(transition, (), (), (), info=INFO), np.zeros(len(INFO))
    transition(info)
    written = {name: value for name, value in zip(dynamics.info_names, info, strict=True) if value}
    assert written == {"sales": 1, "order_cost": 2, "revenue": 3}
    assert (dynamics.costs, dynamics.revenues) == (("holding_cost", "order_cost"), ("revenue",))
    assert dataclasses.replace(dynamics, hidden=1).facts == ("demand", "sales", "cut")


def test_rows_may_still_be_declared_by_position():
    assert Dynamics(print, (), (), (), ("cost",), 2.0).info_names == ("cost", "demand", "sales")


def test_rows_are_declared_once():
    with pytest.raises(ValueError, match="pass only info"):
        Dynamics(print, (), (), (), costs=("order_cost", "holding_cost"), info=INFO)
    with pytest.raises(TypeError, match="names of its costs"):
        Dynamics(print, (), (), ())


@pytest.mark.parametrize("costs", ["cost", ("demand",), ("facts",), ("holding cost",)])
def test_a_name_that_cannot_be_a_row_is_refused(costs):
    with pytest.raises(ValueError, match=costs if isinstance(costs, str) else costs[0]):
        InfoRows(costs)


def test_rows_pickle_and_can_be_shortened():
    short = pickle.loads(pickle.dumps(INFO.up_to("sales")))
    assert (len(short), short.sales, short.facts) == (5, INFO.sales, ("demand", "sales"))


def test_no_shipped_kernel_writes_by_position():
    sources = list((Path(inv_envs.__file__).parent / "models").rglob("*.py"))
    assert sources
    assert [path.name for path in sources if re.search(r"\binfo\[\d", path.read_text())] == []
