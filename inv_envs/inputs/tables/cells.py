"""What the text of one cell means."""

import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

__all__ = ["COUNTERS", "FLAGS", "NUMERIC_DATE", "clean", "fold", "is_amount", "is_total", "number_readings"]

COUNTERS = frozenset({"date", "day", "week", "month", "year", "period", "time", "id", "index", "#"})
"""Headers of columns that number the rows."""
FLAGS = dict.fromkeys(("true", "yes", "y", "x", "wahr", "ja"), 1.0)
FLAGS |= dict.fromkeys(("false", "no", "n", "falsch", "nein"), 0.0)
NUMERIC_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}([-/.]\d{1,4})?([ t].*)?")
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean|合计|合計|总计)\W*")
_WITH_UNIT = re.compile(r"[^\w\s]? ?\d[\d.,]* ?[^\d]*")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(\1\d{3})*")


def clean(cell: str) -> str:
    """A cell without padding, full-width characters, or the quoting that keeps a number as text."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
    as_text = cell.startswith(("=", "'")) and re.fullmatch(r"""="(.*)"|'([^']*)'?""", cell)
    return (as_text[1] or as_text[2] or "").strip() if as_text else cell


def fold(name: str) -> str:
    """The form in which names are compared."""
    return " ".join(clean(name).casefold().replace("_", " ").split())


def is_total(cell: str) -> bool:
    """Whether a cell is a common label of totals. It is a last resort, where the structure does not tell."""
    return bool(_TOTAL.fullmatch(fold(cell)))


def is_amount(cell: str) -> bool:
    """Whether a cell is a number, or is meant as one, as "3 pcs" is."""
    with_unit = _WITH_UNIT.fullmatch(cell) and not NUMERIC_DATE.fullmatch(cell) and "-" not in cell
    return bool(with_unit or number_readings(cell))


@lru_cache(maxsize=4096)
def number_readings(cell: str) -> dict[str, Decimal]:
    """What a cell means if the decimal mark is a point, and if it is a comma."""
    if cell.isdecimal():
        return dict.fromkeys(".,", Decimal(cell))
    found = {}
    for mark in ".,":
        whole, _, fraction = cell.partition(mark)
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"[., '\u2019]", "", whole)
        number = f"{whole}.{fraction}" if mark in cell else whole
        if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", number) and (
            mark in cell or "." not in whole
        ):
            found[mark] = Decimal(number)
    return found
