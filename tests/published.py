"""The papers' tables, how closely we must match each, and the cells that are known not to match.

The tests and the reproduction scripts both read them from tests/data. A cell in errata.csv is left out of
the comparison with the paper, and a test over `errata(table)` checks our figure by another method instead.
"""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).resolve().parent / "data"


class Tolerance(NamedTuple):
    """The largest difference from a published figure: in its own units, or as a share of it."""

    absolute: float = 0.0
    relative: float = 0.0


TOLERANCES = {
    "bohner-2.1": Tolerance(0.02),  # Percentage points. The thesis does not state its numerical method.
    "bohner-2.2": Tolerance(0.6),  # Nor does it state the horizon of the seasonal cases.
    "bohner-3.2": Tolerance(0.005),  # Printed to the cent.
    "bohner-3.3": Tolerance(0.05),  # Printed to one decimal.
    "bohner-4.2": Tolerance(2),  # Percentage points. The thesis's random forecasts are not printed.
    "bohner-4-example": Tolerance(0.005),  # Printed to the cent.
    "bohner-4-saving": Tolerance(0.3),  # Percentage points, on those same forecasts.
    "dcl-perishables": Tolerance(0.001),  # Their solver stops about there.
    "de-moor": Tolerance(relative=0.002),  # Simulated, and rounded to whole numbers.
    "dettenbach-6": Tolerance(relative=0.03),  # Both sides simulate.
    "dual-sourcing-check": Tolerance(0.001),  # Not published: from a separate solver of ours.
    "dual-sourcing-logs": Tolerance(0.005),  # Their iteration stops early, and above the optimum.
    "dynaplex-lost-sales": Tolerance(0.00005),  # Four decimals.
    "network-check": Tolerance(relative=0.0005),  # Mostly not published: from separate code of ours.
    "serial-textbook": Tolerance(relative=0.0005),  # Rounded, and for normal demand computed on a grid.
    "voelkel-ec1": Tolerance(0.07),  # Lead times 2 and 3: one decimal, and an order limit that binds.
    "voelkel-ec1-simulated": Tolerance(relative=0.0025),  # Lead time 4: the paper simulates, to 0.2%.
    "zipkin": Tolerance(0.0051),  # Printed to the cent.
}


def read_table(name: str) -> list[dict[str, str]]:
    with (FOLDER / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def errata(table: str) -> dict[str, str]:
    """The cells of a table that do not reproduce, each with the reason."""
    return {row["cell"]: row["reason"] for row in read_table("errata") if row["table"] == table}


def assert_reproduces(table: str, cells: Mapping[str, tuple[float, float]]) -> None:
    """Hold each cell, given as (published, ours), to the table's tolerance, unless it is an erratum."""
    tolerance, known = TOLERANCES[table], errata(table)
    assert cells.keys() - known.keys(), f"No cell of {table} is left to compare."
    misses = [
        f"{cell}: published {published}, ours {ours}"
        for cell, (published, ours) in cells.items()
        if cell not in known
        and not abs(ours - published) <= tolerance.absolute + tolerance.relative * abs(published)
    ]
    assert not misses, "\n".join([f"{table} is outside {tolerance}:", *misses])
