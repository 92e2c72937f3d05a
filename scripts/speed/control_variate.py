"""How much narrower the control variate's interval is than the paired one, for the same steps.

Both score one heuristic against the pretrained policy on the same seeds. The statistic is the ratio of the
intervals' mean widths. Beside it is the gain in equal CPU time, as a width falls with the root of the work.
"""

import argparse
import math
import time
from fnmatch import fnmatchcase

import numpy as np

import inv_envs
from inv_envs.agents import make_agent
from inv_envs.agents.best import store
from inv_envs.agents.catalog import family_of
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.evaluate import ScoringOptions, measure
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.registry import entry
from inv_envs.text import format_table

HEADER = ("instance", "agent", "gap", "paired", "CPU s", "controlled", "CPU s", "narrower", "in equal time")


def main() -> None:
    """Print one row for each pretrained policy whose instance has no stored optimum."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", nargs="*", metavar="GLOB", default=["*"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--episodes", type=int, help="default: a score's")
    given = parser.parse_args()
    rows = []
    for record in (each for env in inv_envs.env_ids() for each in store.records(env).values()):
        picked = any(fnmatchcase(record.instance, each) for each in given.instances)
        if not picked or not record.digest or record.optimum:
            continue
        model = entry(record.env).model_class(**record.parameters)
        name = next(iter(family_of(model).agents()))
        scored, reference = AgentOnEnv(make_agent(name, model), model), Reference(model)
        measure(scored, reference, ScoringOptions(method="control-variate", episodes=2))  # It compiles.
        figures = []
        for method in ("paired", "control-variate"):
            began, options = time.process_time(), ScoringOptions(method=method, episodes=given.episodes)
            scores = [measure(scored, reference, options.replace(seed=seed)) for seed in range(given.seeds)]
            error = np.mean([np.diff(each.gap_interval or ())[0] / 2 for each in scores])
            figures.append((error, (time.process_time() - began) / given.seeds))
        (wide, quick), (narrow, slow) = figures
        gap = np.mean([each.gap or 0 for each in scores])
        cells = [text for error, seconds in figures for text in (f"+-{error:.3%}", f"{seconds:.2f}")]
        gains = (f"{wide / narrow:.1f}x", f"{wide / narrow * math.sqrt(quick / slow):.1f}x")
        rows.append((f"{record.env} {record.instance}", name, f"{gap:.2%}", *cells, *gains))
    print(format_table(rows, HEADER) if rows else "No pretrained policy matches.")


if __name__ == "__main__":
    main()
