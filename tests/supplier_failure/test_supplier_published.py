"""The solver on Bohner's tables and factorial instances."""

import itertools

import pytest

from inv_envs.agents import solve
from inv_envs.agents.core.simulation import simulate
from inv_envs.models.supplier_failure.instances import FACTORIAL_INSTANCES, instance_values
from inv_envs.models.supplier_failure.model import SupplierFailure
from tests.published import assert_reproduces, errata, read_table
from tests.supplier_failure import brute_force as brute
from tests.supplier_failure.design import GIVEN_SUPPLIERS, table_3_2_cases

OPTIMA = {
    "bohner-15-7-5-1-2-100-50": 7810.58,
    "bohner-15-4-5-1-1-100-100": 9014.12,
    "bohner-10-7-5-1-1-50-50": 5588.31,
    "bohner-15-7-0-1-2-100-50": 9146.29,
}


def test_the_base_case_has_the_published_optimum():
    solution = solve("SupplierFailure-v0")
    assert solution.value == pytest.approx(-664.17, abs=0.005)
    assert solution.details["allocation"] == [
        {"product": 1, "supplier": 7, "quantity": 10},
        {"product": 1, "supplier": 10, "quantity": 90},
    ]
    assert solution.details["purchase_cost"] == pytest.approx(10 * 10 + 90 * 10 * 0.54)
    assert solution.details["management_cost"] == 40
    assert "expected penalty cost  38.166" in str(solution)


def cases_of_table_3_2():
    return {f"demand {case.model.market.demand[0]}": case for case in table_3_2_cases()}


def test_table_3_2():
    cells = {}
    for cell, case in cases_of_table_3_2().items():
        solution = solve(case.model, suppliers=GIVEN_SUPPLIERS)
        assert solution.agent.allocation[0, 7:].tolist() == case.optimal_orders
        cells[cell] = case.optimal_cost, -solution.value
    assert_reproduces("bohner-3.2", cells)


@pytest.mark.parametrize("cell", errata("bohner-3.2"))
def test_where_table_3_2_differs_brute_force_finds_our_cost(cell):
    case = cases_of_table_3_2()[cell]
    least = brute.least_cost_with(case.terms, GIVEN_SUPPLIERS)
    assert -solve(case.model, suppliers=GIVEN_SUPPLIERS).value == pytest.approx(least, rel=1e-9)


def test_table_3_3():
    printed = {int(row["suppliers"]): float(row["cost"]) for row in read_table("bohner_table3_3")}
    cells = {
        f"{count} suppliers": (cost, -solve("SupplierFailure-v0", supplier_count=count).value)
        for count, cost in printed.items()
    }
    assert_reproduces("bohner-3.3", cells)


@pytest.mark.parametrize("cell", errata("bohner-3.3"))
def test_where_table_3_3_differs_brute_force_finds_our_cost(cell):
    count, given = int(cell.split()[0]), instance_values("meena-sarmah")
    least = min(brute.least_cost_with(given, pool) for pool in itertools.combinations(range(1, 11), count))
    assert -solve("SupplierFailure-v0", supplier_count=count).value == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize(("name", "cost"), OPTIMA.items())
def test_factorial_optima(name, cost):
    model = SupplierFailure(instance=name, penalty="expected")
    solution = solve(model)
    assert solution.exact
    assert solution.value == pytest.approx(-cost, abs=0.005)
    assert simulate(model, solution.agent.policy, envs=1) == pytest.approx(solution.value)


@pytest.mark.slow
def test_all_288_instances_are_proven_optimal():
    solutions = {name: solve(SupplierFailure(instance=name)) for name in FACTORIAL_INSTANCES}
    assert all(solution.exact for solution in solutions.values())
    assert solutions["bohner-15-7-5-2-1-50-100"].value == pytest.approx(-7400.68, abs=0.005)
