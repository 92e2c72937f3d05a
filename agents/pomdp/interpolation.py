"""The cheapest way to write a belief as a mixture of known beliefs.

Each is a linear program with a few rows, and a solve needs some 100,000 of them: a library's set-up
time alone would exceed the whole of this simplex. A poor mixture loosens a bound but cannot break it.
"""

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.jit.compile import kernel

SHORTLIST = 100
"""About how many points enter a program: those that save most on their own."""


@kernel(fastmath=True)
def _pack(columns: Floats, gains: Floats, count: int, rows: int, basis: Ints, amounts: Floats) -> None:
    """Maximise `gains @ x` subject to `columns[:rows, :count] @ x <= 1`, by the revised simplex method.

    `basis[row]` becomes a column (negative for a slack), and `amounts[row]` its value.
    """
    inverse = np.zeros((rows, rows))
    prices, direction, reduced = np.zeros(rows), np.empty(rows), np.empty(count)
    for row in range(rows):
        inverse[row, row], basis[row], amounts[row] = 1.0, -1, 1.0
    least = 0.0
    for _ in range(3 * rows):
        for column in range(count):
            reduced[column] = gains[column]
        for row in range(rows):
            price = prices[row]
            for column in range(count):
                reduced[column] -= price * columns[row, column]
        entering, best = count, least
        for column in range(count):
            if reduced[column] > best:
                entering, best = column, reduced[column]
        for row in range(rows):
            if -prices[row] > best:
                entering, best = -1 - row, -prices[row]
        if entering == count:
            return
        least = max(least, 1e-7 * best)
        leaving = -1
        for row in range(rows):
            if entering < 0:
                direction[row] = inverse[row, -1 - entering]
            else:
                direction[row] = 0.0
                for other in range(rows):
                    direction[row] += inverse[row, other] * columns[other, entering]
            if direction[row] > 1e-7 and (
                leaving < 0 or amounts[row] * direction[leaving] < amounts[leaving] * direction[row]
            ):
                leaving = row
        if leaving < 0:
            return
        basis[leaving] = entering
        amounts[leaving] /= direction[leaving]
        for other in range(rows):
            inverse[leaving, other] /= direction[leaving]
            prices[other] += best * inverse[leaving, other]
        for row in range(rows):
            if row != leaving:
                amounts[row] = max(amounts[row] - direction[row] * amounts[leaving], 0.0)
                for other in range(rows):
                    inverse[row, other] -= direction[row] * inverse[leaving, other]


@kernel
def mix(
    joint: Floats, first: Ints, last: Ints, points: Floats, savings: Floats, used: Ints, weights: Floats
) -> None:
    """Take from each `joint[n, hidden]` the multiples of `points[first[n]:last[n]]` that save the most.

    `used[n]` and `weights[n]` receive the points and their multiples. What stays in `joint` is never
    negative, and belongs to the corners. `savings[point]` is a point's value below that of its corners.
    """
    hiddens = joint.shape[1]
    columns, gains = np.empty((hiddens, len(points))), np.empty(len(points))
    origin, scale = np.empty(len(points), np.int64), np.empty(len(points))
    support, basis = np.empty(hiddens, np.int64), np.empty(hiddens, np.int64)
    amounts, load, reciprocal = np.empty(hiddens), np.empty(hiddens), np.empty(hiddens)
    for n in range(len(joint)):
        rows = 0
        for hidden in range(hiddens):
            reciprocal[hidden] = 1 / max(joint[n, hidden], 1e-300)
            if joint[n, hidden] > 1e-100:
                support[rows] = hidden
                rows += 1
        # Rows and columns are scaled to a largest entry of 1, however small the probabilities.
        candidates, low, high = 0, 0.0, 0.0
        for point in range(first[n], last[n]):
            largest = 0.0
            for hidden in range(hiddens):
                largest = max(largest, points[point, hidden] * reciprocal[hidden])
            if largest < 1e90:
                gains[candidates] = savings[point] / largest
                origin[candidates], scale[candidates] = point, largest
                high = max(high, gains[candidates])
                candidates += 1
        for _ in range(10 if candidates > SHORTLIST else 0):
            middle, above = (low + high) / 2, 0
            for candidate in range(candidates):
                above += gains[candidate] > middle
            low, high = (middle, high) if above >= SHORTLIST else (low, middle)
        count = 0
        for candidate in range(candidates):
            if gains[candidate] > low:
                gains[count], origin[count], scale[count] = (
                    gains[candidate],
                    origin[candidate],
                    scale[candidate],
                )
                for row in range(rows):
                    columns[row, count] = (
                        points[origin[count], support[row]] * reciprocal[support[row]] / scale[count]
                    )
                count += 1
        _pack(columns, gains, count, rows, basis, amounts)
        excess = 1.0  # Rounding in the simplex must not take more than there is.
        for row in range(rows):
            load[row] = 0.0
            for slot in range(rows):
                if basis[slot] >= 0:
                    load[row] += amounts[slot] * columns[row, basis[slot]]
            excess = max(excess, load[row])
        for row in range(rows):
            joint[n, support[row]] *= 1 - load[row] / excess
            if basis[row] >= 0:
                used[n, row] = origin[basis[row]]
                weights[n, row] = amounts[row] / excess / scale[basis[row]]
