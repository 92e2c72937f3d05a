"""The `inv-envs backtest` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

import inv_envs
from inv_envs.baselines.cli import options as shared
from inv_envs.baselines.cli.options import parse_assignments, path_option, say, show
from inv_envs.baselines.names import find_env
from inv_envs.errors import ParameterError
from inv_envs.files import new_folder, writable_folder


def _reading(purpose: str, **details: Any) -> Any:
    return typer.Option(help=purpose, rich_help_panel="Reading the file", **details)


def _fitting(purpose: str, *names: str, **details: Any) -> Any:
    return typer.Option(*names, help=purpose, rich_help_panel="Fitting", **details)


def backtest(
    file: Annotated[Path, typer.Argument(help="Dated sales: a CSV, xlsx or Parquet file.")],
    env: shared.Env = "Perishable-v0",
    assignments: shared.Assignments = None,
    out: Annotated[Path | None, path_option("The results' folder. Default: a new one in backtests/.")] = None,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
    fit_from: Annotated[str | None, _fitting("The first date to fit on.", metavar="DATE")] = None,
    test_from: Annotated[
        str | None, _fitting("The first date to replay. Default: the last quarter.", metavar="DATE")
    ] = None,
    test_to: Annotated[str | None, _fitting("The last date to replay.", metavar="DATE")] = None,
    weekdays: Annotated[
        bool, _fitting("Fit a distribution for each weekday, where the env has a cycle.")
    ] = True,
    fit: Annotated[str, _fitting("The parameter that the sales give, such as lifo_demand.")] = "demand",
    unit: Annotated[int | None, _fitting("Count in this many. Default: as the table needs.", min=1)] = None,
    max_transitions: Annotated[
        float | None, _fitting("The limit on a table's states x orders x demands. Default: 1.5e8.", min=0)
    ] = None,
    quantity: Annotated[list[str] | None, _reading("The column of units sold, or each product's.")] = None,
    date: Annotated[str | None, _reading("The column of dates.")] = None,
    by: Annotated[
        list[str] | None, _reading('A column that tells the series apart. Repeatable; "" for none.')
    ] = None,
    select: Annotated[
        list[str] | None, _reading("Only these series. Repeatable.", metavar="KEY=VALUE")
    ] = None,
    period: Annotated[str | None, _reading("day or week.")] = None,
    stockout: Annotated[str | None, _reading("A column that is true where the stock ran out.")] = None,
    in_stock: Annotated[Path | None, _reading("A file that is false where the stock ran out.")] = None,
    missing: Annotated[str | None, _reading("A period without a row: zero or unknown.")] = None,
    returns: Annotated[str | None, _reading("Negative sales: subtract or drop.")] = None,
    fractions: Annotated[str | None, _reading("Fractions: round.")] = None,
    date_format: Annotated[str | None, _reading("The format of the dates, such as %d/%m/%Y.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark.")] = None,
    sheet: Annotated[str | None, _reading("A workbook's sheet.")] = None,
) -> None:
    """Fit ordering policies to earlier sales, and compare them on the later ones."""
    from inv_envs.baselines.backtesting.fitting import MAX_TRANSITIONS, Product
    from inv_envs.baselines.backtesting.replay import demand_source
    from inv_envs.baselines.backtesting.study import split, study_series
    from inv_envs.baselines.backtesting.summary import Summary

    limit = MAX_TRANSITIONS if max_transitions is None else max_transitions
    product = Product(find_env(env).model_class, parse_assignments(assignments), fit, weekdays, unit, limit)
    demand_source(product.example())
    choices: dict[str, Any] = {
        "period": period,
        "missing": missing,
        "returns": returns,
        "fractions": fractions,
    }
    choices |= {"date_format": date_format, "decimal": decimal, "sheet": sheet}
    columns = quantity[0] if quantity and len(quantity) == 1 else quantity or None
    keys = [name for name in by if name] if by else None
    sales = inv_envs.read_sales(file, columns, date, keys, stockout=stockout, in_stock=in_stock, **choices)
    say(f"{sales}\n")
    past, future = split(sales.select(**_selection(select or [])), fit_from, test_from, test_to)
    if out is not None:
        writable_folder(out)
    studies = []
    for number, (earlier, later) in enumerate(zip(past, future, strict=True), 1):
        say(f"Series {number} of {len(past)}: {earlier.labels[0]}")
        studies.append(study_series(product, earlier, later, seed))
    summary = Summary(studies, past, future, product.uses_weekdays(past))
    if not summary.done:
        raise ParameterError(f"No series could be fitted. {studies[0].label}: {studies[0].notes[0]}")
    folder = out or new_folder(Path("backtests"), file.stem)
    summary.save(folder)
    text = f"\n{summary}\n\nThe figures, the ordering tables and a picture are in {folder}"
    show(as_json, summary.to_dict() | {"folder": str(folder)}, text)


def _selection(given: list[str]) -> dict[str, list[str]]:
    """Values stay text, since a key such as 007 is no number."""
    wanted: dict[str, list[str]] = {}
    for name, equals, value in (each.partition("=") for each in given):
        if not equals:
            raise ParameterError(f"Expected KEY=VALUE, such as store=A, not {name!r}.")
        wanted.setdefault(name.strip(), []).append(value.strip())
    return wanted
