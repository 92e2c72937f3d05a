"""CPU time and peak memory of the general solver.

    python -m scripts.speed.tabular [CASE ...] [--dynaplex PYTHON] [--rounds N]

PYTHON is an interpreter with `dynaplex==1.14.1`, which then solves the lost-sales cases too. Each solve has
a process of its own, in which the kernels are compiled first. The two solvers take turns, and the figures are
medians of the rounds, the ratio of their paired times too. Memory is the process's peak.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

from inv_envs.agents import solve
from inv_envs.agents.tabular.survey import numbered
from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.inputs.distribution import Distribution
from inv_envs.jit.compile import kernel
from inv_envs.text import format_table

DYNAPLEX = """
import json, resource, sys, time
from dynaplex import ExactSolver
from dynaplex.modelling import DiscreteDist
from dynaplex.models.lost_sales import LostSalesMDP

def run(lead_time):
    start = time.process_time()
    solver = ExactSolver(LostSalesMDP(4.0, 1.0, lead_time, DiscreteDist.poisson(5.0)), epsilon=1e-6)
    return solver.solve(), time.process_time() - start

compiling = run(1)[1]  # It compiles for each instance, so a tiny one shows what that takes.
result, seconds = run(int(sys.argv[1]))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([int((result.actions >= 0).sum()), -result.cost, None, seconds, peak, compiling]))
"""


@kernel
def _lost_sales(state: Floats, action: Ints, noise: Floats, info: Floats) -> None:
    for env in range(len(state)):
        stock, demand, arriving = state[env, 0], noise[env, 0], float(action[env, 0])
        for due in range(state.shape[1] - 1, 0, -1):
            state[env, due], arriving = arriving, state[env, due]
        sales = min(stock, demand)
        state[env, 0] = stock - sales + arriving
        info[0, env], info[1, env] = stock - sales, 4 * (demand - sales)
        info[2, env], info[3, env] = demand, sales


class Zipkin(Model):
    """Lost sales as DynaPlex has it: orders and the position are within their newsvendor levels."""

    lead_time: int
    demand: Distribution = Distribution.poisson(5)

    def build_dynamics(self) -> Dynamics:
        order, position = self.demand.quantile(0.8), self.demand.total_over(self.lead_time + 1).quantile(0.8)
        due = (Variable(f"due_in_{n}", 0, order) for n in range(1, self.lead_time))
        observed, decisions = (Variable("stock", 0, position), *due), (Decision("order", order),)
        return Dynamics(_lost_sales, (), observed, decisions, ("holding", "lost"), noise=(self.demand,))

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return np.zeros((envs, self.lead_time))

    def action_masks(self, observation: Floats) -> Bools:
        room = self.dynamics.observed[0].high - observation.sum(axis=1, keepdims=True)
        return np.arange(self.dynamics.decisions[0].largest + 1) <= room


@kernel
def _pipeline(state: Floats, action: Ints, noise: Floats, info: Floats, capacity: int) -> None:
    for env in range(len(state)):
        stock, demand, arriving = state[env, 0], noise[env, 0], float(action[env, 0])
        for due in range(state.shape[1] - 1, 0, -1):
            state[env, due], arriving = arriving, state[env, due]
        sales = min(stock, demand)
        state[env, 0] = min(stock - sales + arriving, capacity)
        info[0, env] = stock - sales + 4 * (demand - sales)
        info[1, env], info[2, env] = demand, sales


class Pipeline(Model):
    """An inventory model with 10**digits states, 10 actions and 20 outcomes."""

    digits: int

    def build_dynamics(self) -> Dynamics:
        due = (Variable(f"due_in_{n}", 0, 9) for n in range(1, self.digits - 1))
        observed, noise = (Variable("stock", 0, 99), *due), (Distribution.poisson(5, largest=19),)
        return Dynamics(_pipeline, (99,), observed, (Decision("order", 9),), ("cost",), noise=noise)

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return np.zeros((envs, self.digits - 1))


@kernel
def _scramble(state: Floats, action: Ints, noise: Floats, info: Floats, states: int) -> None:
    for env in range(len(state)):
        pair = (int(state[env, 0]) * 10 + action[env, 0]) * 0x2545F4914F6CDD1D
        mixed = ((pair ^ pair >> 29) + int(noise[env, 0])) * 0x369DEA0F31A53F85
        state[env, 0] = (((mixed ^ mixed >> 32) * 0x2545F4914F6CDD1D >> 32) & 0xFFFFFFFF) * states >> 32
        info[0, env], info[1, env], info[2, env] = (pair >> 40 & 1023) / 100, 0, 0


class Scrambled(Model):
    """The worst case of the same size: successors are scattered, so nothing merges and nothing repeats."""

    digits: int

    def build_dynamics(self) -> Dynamics:
        observed, noise = (Variable("place", 0, 10**self.digits - 1),), (Distribution.poisson(5, largest=19),)
        return Dynamics(
            _scramble, (10**self.digits,), observed, (Decision("move", 9),), ("cost",), noise=noise
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return np.zeros((envs, 1))


CASES: dict[str, tuple[Callable[[int], Model], int]] = {
    "lost-sales-5": (lambda size: Zipkin(lead_time=size), 5),
    "lost-sales-6": (lambda size: Zipkin(lead_time=size), 6),
    "pipeline-1e6": (lambda size: Pipeline(digits=size), 6),
    "pipeline-1e7": (lambda size: Pipeline(digits=size), 7),
    "scrambled-1e6": (lambda size: Scrambled(digits=size), 6),
    "scrambled-1e7": (lambda size: Scrambled(digits=size), 7),
}


def run_here(case: str) -> None:
    """Print one case's states, value, bracket, CPU seconds and peak kilobytes."""
    model, size = CASES[case]
    solve(model(3), cache=False)
    instance = model(size)
    numbered(instance).states.keys(instance.start(np.random.default_rng(0), 1))  # Compiles for its width.
    start = time.process_time()
    found = solve(instance, cache=False, memory_gb=14)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([found.details["states"], found.value, found.upper - found.lower, seconds, peak]))


def measure(command: list[str]) -> list[float]:
    """States, value, bracket, CPU seconds and gigabytes, from the last line that a command prints."""
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    states, value, width, seconds, peak, *compiling = json.loads(output.splitlines()[-1])
    return [states, value, width or np.nan, seconds - sum(compiling), peak * 1024 / 1e9]


def rows_of(case: str, dynaplex: str | None, rounds: int) -> list[list[str]]:
    """A row for each solver of one case."""
    commands = {"inv-envs": [sys.executable, "-m", "scripts.speed.tabular", "--here", case]}
    if dynaplex and case.startswith("lost-sales"):
        commands["DynaPlex"] = [dynaplex, "-c", DYNAPLEX, str(CASES[case][1])]
    found, rows = np.array([[measure(each) for each in commands.values()] for _ in range(rounds)]), []
    for place, solver in enumerate(commands):
        states, value, width, seconds, peak = np.median(found[:, place], axis=0)
        ratio = np.median(found[:, place, 3] / found[:, 0, 3])
        figures = [f"{states:,.0f}", f"{value:.6f}", "" if np.isnan(width) else f"{width:.1e}"]
        rows.append([case, solver, *figures, f"{seconds:.2f}", f"{ratio:.1f}", f"{peak:.2f}"])
    return rows


def main() -> None:
    """Run the cases, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES)[:-1], help=", ".join(CASES))
    parser.add_argument("--dynaplex", metavar="PYTHON")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.here:
        return run_here(given.cases[0])
    rows = [row for case in given.cases for row in rows_of(case, given.dynaplex, given.rounds)]
    print(
        format_table(rows, header=["case", "solver", "states", "value", "bracket", "CPU s", "x ours", "GB"])
    )


if __name__ == "__main__":
    main()
