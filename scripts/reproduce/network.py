"""Print the published figures of the four network suites beside our stored answers."""

import argparse
from fnmatch import fnmatchcase

from inv_envs.agents import solve
from inv_envs.baselines import suite
from inv_envs.baselines.suites.definitions import definitions
from inv_envs.registry import entry
from scripts.reproduce.testbeds import figure, print_table

SUITES = ("serial", "one-warehouse", "lost-sales-networks", "or-gym")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instance", default="*", metavar="GLOB", help="only these members")
    parser.add_argument("--solve", action="store_true", help="solve again, in place of the stored answers")
    given = parser.parse_args()
    for name in SUITES:
        columns, rows = definitions()[name].published, []
        sign = 1 if name == "or-gym" else -1  # The others publish costs.
        for row in suite(name):
            if fnmatchcase(row["instance"], given.instance):
                if given.solve:
                    row |= solve(entry(row["env"]).model_class(**row["parameters"]), cache=False).to_dict()
                ours = [figure(row[key] and sign * row[key], 3) for key in ("upper", "value")]
                rows.append(
                    [row["instance"], *ours, *(str(row["published"].get(key, "")) for key in columns)]
                )
        if rows:
            print_table(
                ["Instance", "Our bound", "Our policy", *(each.label for each in columns.values())], rows
            )


if __name__ == "__main__":
    main()
