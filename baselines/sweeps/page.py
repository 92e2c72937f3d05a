"""The report as one self-contained HTML page."""

import base64
from collections.abc import Iterator, Sequence
from importlib.resources import files
from typing import Any

import jinja2

from inv_envs.baselines import plots
from inv_envs.baselines.sweeps.standings import OVERVIEW, Board, table_of


def as_html(boards: Sequence[Board]) -> str:
    source = (files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    results = [result for board in boards for each in board.standings for result in each.results]
    versions = sorted(
        {f"{name} {number}" for result in results for name, number in result["versions"].items()}
    )
    return template.render(
        sections=[_section(board) for board in boards],
        overview=OVERVIEW,
        jobs=len(results),
        versions=versions,
    )


def _section(board: Board) -> dict[str, Any]:
    header, rows = table_of(board)
    own = board.own
    return {
        "board": board,
        "header": header,
        "rows": [
            {"cells": cells, "own": each in own} for cells, each in zip(rows, board.standings, strict=True)
        ],
        "pictures": [
            {"alt": alt, "data": base64.b64encode(picture).decode()} for alt, picture in _pictures(board)
        ],
        "mistakes": [(each.name, each.typical["score"]["costliest_states"]) for each in own],
        "notes": sorted(
            {
                f"{each.name}: {note}"
                for each in own
                for result in each.results
                for note in result["score"]["notes"]
            }
        ),
    }


def _pictures(board: Board) -> Iterator[tuple[str, bytes]]:
    own, rivals = board.own, board.rivals
    trained = {each.name: [r["training"]["curve"] for r in each.results if r["training"]] for each in own}
    curves = {name: seeds for name, seeds in trained.items() if seeds and all(seeds)}
    with plots.canvas(10, max(3.2, 0.9 + 0.3 * len(board.standings))) as figure:
        panels = figure.subplots(1, 2 if curves else 1, squeeze=False)[0]
        if curves:
            levels = {each.name: each.mean("gap") for each in rivals[:3] if each.name != "random"}
            plots.draw_curves(panels[0], curves, levels, board.score["reference"])
        costs = {each.name: each.breakdown("costs") for each in board.standings}
        plots.draw_costs(panels[-1], costs, board.score["criterion"])
        yield "Learning curves and cost breakdown" if curves else "Cost breakdown", plots.png(figure)
    for each in own:
        with plots.canvas(10, 3.2) as figure:
            plots.draw_policies(figure, figure.subplots(1, 2), each.typical["policy"], each.name)
            yield f"The policy of {each.name} beside the reference", plots.png(figure)
