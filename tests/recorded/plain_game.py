"""The rules of the VN2 challenge and two of its policies, written plainly with pandas and without the env."""

import numpy as np
import pandas as pd

WEEKS = pd.date_range("2022-01-03", "2024-06-03", freq="7D")
HISTORY = len(WEEKS) - 8


def tables(rows=24, seed=0):
    """Random sales, flags and stock, in the shape of the challenge's three files."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(rows // 2), [126, 182]], names=["Store", "Product"])
    means = rng.gamma(1, 8, (rows, 1)) * (1.2 + np.sin(np.arange(len(WEEKS)) / 8.3))
    in_stock = pd.DataFrame(rng.random(means.shape) > 0.15, index, WEEKS)
    in_stock.iloc[0, -30:], in_stock.iloc[:, HISTORY:] = False, True
    sales = pd.DataFrame(rng.poisson(means), index, WEEKS) * in_stock.astype(float)
    columns = ["End Inventory", "In Transit W+1", "In Transit W+2"]
    return sales, in_stock, pd.DataFrame(rng.integers(0, 9, (rows, 3)), index, columns)


def forecast(sales, in_stock, week):
    """Each row's forecast for four weeks, from the weeks before `week`."""
    past = sales.where(in_stock).iloc[:, :week]
    numbers = [date.isocalendar().week for date in pd.date_range(WEEKS[0], periods=week + 4, freq="7D")]
    factors = past.mean().groupby(numbers[:week]).mean()
    level = (past / factors[numbers[:week]].to_numpy()).iloc[:, -13:].mean(axis=1).fillna(0)
    return np.outer(level, factors[numbers[week:]])


def benchmark(stock, due, ahead):
    return ahead.sum(axis=1) - stock - due


def projected_stock(stock, due, ahead):
    left = np.maximum(np.maximum(stock - ahead[:, 0], 0) + due - ahead[:, 1], 0)
    return ahead[:, 2] + 0.967 * np.sqrt(ahead[:, 2]) - left


def costs(rule, sales, in_stock, state):
    """The cost of each row in each of the game's eight weeks."""
    left, arriving, due = state.to_numpy().T
    found = []
    for week in range(HISTORY, len(WEEKS)):
        stock, demand = left + arriving, sales.iloc[:, week].to_numpy()
        arriving, due = due, np.maximum(np.rint(rule(stock, due, forecast(sales, in_stock, week))), 0)
        left = np.maximum(stock - demand, 0)
        found.append(0.2 * left + np.maximum(demand - stock, 0))
    return np.transpose(found)
