"""A fault in a user's transition gets an error that names it, and never reads stray memory."""

import dataclasses
import re

import gymnasium as gym
import numba
import numpy as np
import pytest

import inv_envs
from inv_envs import ParameterError
from inv_envs.agents import solve
from inv_envs.core.env import InventoryEnv
from inv_envs.core.model import Decision
from inv_envs.errors import KernelError
from tests.tabular.models import Shop

SOURCE = """
import numba, numpy as np
from inv_envs.core.model import InfoRows
from inv_envs.jit.compile import kernel

INFO, FEE, FEES = InfoRows(costs=("holding_cost", "lost_sale_cost")), np.zeros(6), [0.0, 1.0]

def plain(units):
    return units

@numba.njit
def fee(units):
    return FEE[units]

{decorator}
def transition(state, action, noise, info, lost_sale_cost, capacity):
    for env in range(len(state)):
        info[0, env] = info[1, env] = info[2, env] = info[3, env] = 0.0
        {line}
        state[env, 0] = action[env, 0]
"""


def shop(line, decorator="@kernel", file=None, **methods):
    source = SOURCE.format(line=line, decorator=decorator)
    if file is not None:
        file.write_text(source)
    exec(compile(source, str(file or "<prompt>"), "exec"), names := {"__name__": "my_module"})

    def build_dynamics(self):
        return dataclasses.replace(Shop.build_dynamics(self), transition=names["transition"])

    return type("Faulty", (Shop,), {"build_dynamics": build_dynamics, "__module__": __name__, **methods})()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("line", "decorator", "message"),
    [
        ("info[0, env] = FEE[action[env, 0]]", "@kernel", r"outside FEE in line 19 .* with size 6"),
        ("info[env, INFO.sales] = 1", "@kernel", r"outside info .* layout is info\[row, env\]"),
        ("info[0, env] = fee(action[env, 0])", "@kernel", "outside FEE in line 13"),
        slow("info[0, env] = FEE[action[env, 0]]", "@numba.njit", "outside FEE"),
        slow("info[0, env] = FEE[action[env, 0]]", "@kernel(boundscheck=False)", "outside FEE"),
        ("info[0, env] = FEE[action[env, 0]]", "", "outside FEE"),
        ("info[0, env] = FEE[int(noise[env, 0]) // 4]", "", "outside FEE"),  # A chance of 1e-9.
        ("info[0, env] = noise[env, 1]", "", "outside noise"),
        ("info[0, env] = plain(1.0)", "@kernel", "plain Python function plain.* Put @kernel"),
        ("info[0, env] = FEE[state[env, 0]]", "@kernel", r"FEE with a float.* write int\("),
        (
            "info[0, env] = FEE[state[env, 0]] if capacity < 0 else 0",
            "@kernel",
            "a float as an index in line 19",
        ),
        ("info[INFO.holding, env] = 1", "@kernel", "'holding'. Did you mean 'holding_cost'"),
        ("if capacity < 0: info[INFO.holding, env] = 1", "@kernel", "Did you mean 'holding_cost'"),
        ("info[0, env] = FEES[0]", "@kernel", "cannot read FEES.* NumPy arrays"),
    ],
)
def test_solve_and_check_model_name_the_fault(line, decorator, message):
    model = shop(line, decorator)
    with pytest.raises(KernelError, match=message):
        solve(model)
    with pytest.raises(AssertionError, match=message):
        inv_envs.check_model(model)


def test_a_step_of_the_env_names_the_array_and_quotes_the_line(tmp_path):
    line = "info[0, env] = FEE[action[env, 0]]"
    env = InventoryEnv(model=shop(line, file=tmp_path / "my_module.py"))
    env.reset(seed=0), env.step(5)
    with pytest.raises(KernelError, match=f"outside FEE .*{re.escape(line)}"):
        env.step(6)


def test_actions_that_the_solver_never_tries_are_checked_too():
    few = {"candidate_actions": lambda self, seen: np.tile(np.arange(21) < 6, (len(seen), 1))}
    with pytest.raises(KernelError, match="outside FEE"):
        solve(shop("info[0, env] = FEE[action[env, 0]]", "", **few))


def test_a_sound_kernel_without_its_own_bounds_check_is_solved():
    assert solve(shop("info[0, env] = 1 + fee(action[env, 0] % 6)", "@numba.njit")).value == pytest.approx(-1)


def test_a_wrong_number_of_constants_is_named():
    class Short(Shop):
        def build_dynamics(self):
            dynamics = super().build_dynamics()
            return dataclasses.replace(dynamics, transition=numba.njit(dynamics.transition), constants=(4.0,))

    with pytest.raises(KernelError, match=r"the 1 constant.* 'capacity'"):
        solve(Short())


@pytest.mark.parametrize("continuous", [(False, True), (True, False)])
def test_whole_and_continuous_decisions_cannot_be_mixed(continuous):
    class Mixed(Shop):
        def build_dynamics(self):
            decisions = tuple(Decision(name, 5, each) for name, each in zip("ab", continuous, strict=True))
            return dataclasses.replace(super().build_dynamics(), decisions=decisions)

    spec = gym.envs.registration.EnvSpec("Mixed-v0", InventoryEnv, kwargs={"model": Mixed})
    for use in (lambda: gym.make(spec), lambda: solve(Mixed()), lambda: inv_envs.check_model(Mixed)):
        with pytest.raises(ParameterError, match="all whole or all continuous"):
            use()
