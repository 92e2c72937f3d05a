"""The stored pretrained values on the large lost-sales test bed, beside the published ones.

Percentages say how much lower our cost is. Ours is simulated to the error shown, and the published to 0.1%.
"""

import math

import numpy as np

from inv_envs.agents.best import store
from inv_envs.baselines.reports.leaderboard import percent
from inv_envs.baselines.suites.instances import suite
from inv_envs.text import format_table

HEADER = (
    "instance",
    "our cost",
    "95% error",
    "CPU s",
    "capped base-stock",
    "saved",
    "saved on our capped",
    "best DCL",
    "saved",
    "gap to optimum",
)


def main() -> None:
    """Print the table and its summary."""
    members, records = suite("lost-sales-large"), store.records("LostSales-v0")
    rows, savings, gaps = [], [], []
    for member in members:
        if (record := records.get(member["instance"])) is None:
            continue
        published, cost = member["published"], -record.value
        capped = published.get("capped_base_stock_cost", math.nan)
        dcl = min(published[key] for key in ("dcl_cost", "dcl_20000_samples_cost") if key in published)
        lead = record.leads["capped-base-stock"][0]
        savings.append((1 - cost / capped, lead / (cost + lead), 1 - cost / dcl))
        if member["exact"]:
            gaps.append(record.value / member["value"] - 1)
        seconds = "+".join(f"{run.cpu_seconds:.0f}" for run in (record.training, *record.discarded))
        ours = (member["instance"], f"{cost:.4f}", f"{record.error / cost:.3%}", seconds)
        first, second, third = map(percent, savings[-1])
        gap = f"{gaps[-1]:.3%}" if member["exact"] else ""
        rows.append((*ours, f"{capped:g}" if first else "", first, second, f"{dcl:g}", third, gap))
    print(f"{len(rows)} of the {len(members)} instances have a record.")
    if not rows:
        return
    print(format_table(rows, HEADER))
    names = ("the published capped base-stock", "our capped base-stock", "the better DCL run")
    for name, column in zip(names, np.transpose(savings), strict=True):
        if (saved := column[np.isfinite(column)]).size:
            spread = f"mean {saved.mean():.3%}, least {saved.min():.3%}"
            print(f"Against {name}: lower on {(saved > 0).sum()} of {saved.size}, {spread}.")
    if gaps:
        print(f"Gap to the {len(gaps)} exact optima: mean {np.mean(gaps):.3%}, worst {max(gaps):.3%}.")


if __name__ == "__main__":
    main()
