"""Time the solvers of Ortiz's models beside the thesis's table of all beliefs (Algorithms 3 and 6)."""

import argparse
from functools import partial

from brute_force_ortiz import PlainCensored
from measure_solver import measure

from inv_envs.agents import make_agent, solve
from inv_envs.core.model import Model
from inv_envs.models.censored_demand import CensoredDemand
from inv_envs.models.censored_substitution import CensoredSubstitution
from inv_envs.models.inaccurate_counts import InaccurateCounts
from inv_envs.models.substitution import Substitution
from inv_envs.text import format_table


def design(model: Model, k: int) -> float:
    return float(make_agent("k-design", model, k=k, discount=0.95).value)


def optimum(model: Model, discount: float | None) -> float:
    return solve(model, discount, cache=False).value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="also solve the large instances")
    names = ("default", "large") if parser.parse_args().large else ("default",)
    rows = []
    for model, k in (CensoredDemand(), 2), (CensoredSubstitution(), 1):
        methods = {
            f"K = {k}, all beliefs": partial(PlainCensored(model).design, k, 0.95),
            f"K = {k}, k-design": partial(design, model, k),
            "optimum": partial(optimum, model, 0.95),
        }
        rows += [(type(model).__name__, "0.95", name, *measure(work, 1)) for name, work in methods.items()]
    for kind in (CensoredDemand, CensoredSubstitution, InaccurateCounts, Substitution):
        for name in names:
            work = partial(optimum, kind(**kind.named_instances[name]), None)
            rows.append((kind.__name__, "none", f"optimum, {name}", *measure(work, 1)))
    print(format_table(rows, ["model", "discount", "method", "value", "CPU ms", "peak MB"]))


if __name__ == "__main__":
    main()
