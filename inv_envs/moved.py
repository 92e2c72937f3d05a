"""Where released names live now, and the import hook that keeps their old paths working."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_BELOW_INV_ENVS = {
    "agents.core.relaxation": "agents.relaxation",
    "agents.final_order.solver:Plan": "agents.final_order.solver:CostTables",
    "agents.final_order.solver:plan_size": "agents.final_order.solver:tables_size",
    "agents.final_order.solver:solve_plan": "agents.final_order.solver:backward_induction",
    "agents.poisson.stage": "agents.poisson.stock_point",
    "agents.poisson.stage:Stage": "agents.poisson.stock_point:StockPoint",
    "agents.poisson.stage:reach": "formulas:poisson_cutoff",
    "agents.random_yield.adp": "agents.random_yield.adp.solver",
    "agents.random_yield.adp_hierarchy": "agents.random_yield.adp.hierarchy",
    "agents.random_yield.adp_learning": "agents.random_yield.adp.learning",
    "agents.random_yield.adp_limits": "agents.random_yield.adp.limits",
    "agents.random_yield.adp_tables": "agents.random_yield.adp.tables",
    "agents.random_yield.coarse": "agents.random_yield.exact.coarse",
    "agents.random_yield.continuous": "agents.random_yield.continuous.family",
    "agents.random_yield.continuous_bound": "agents.random_yield.continuous.bound",
    "agents.random_yield.continuous_dual": "agents.random_yield.continuous.dual",
    "agents.random_yield.continuous_fit": "agents.random_yield.continuous.fit",
    "agents.random_yield.continuous_heuristics": "agents.random_yield.continuous.heuristics",
    "agents.random_yield.continuous_pipeline": "agents.random_yield.continuous.pipeline",
    "agents.random_yield.continuous_policy": "agents.random_yield.continuous.policy",
    "agents.random_yield.continuous_position": "agents.random_yield.continuous.position",
    "agents.random_yield.exact": "agents.random_yield.exact.solver",
    "agents.random_yield.lanes": "agents.random_yield.exact.simd",
    "agents.random_yield.lanes:LANES": "agents.random_yield.exact.simd:SIMD_WIDTH",
    "agents.random_yield.layout": "agents.random_yield.exact.layout",
    "agents.random_yield.lookahead": "agents.random_yield.exact.lookahead",
    "agents.random_yield.simd": "agents.random_yield.exact.simd",
    "agents.random_yield.stages": "agents.random_yield.exact.stages",
    "agents.random_yield.sweep": "agents.random_yield.exact.sweep",
    "agents.random_yield.sweep:drain": "agents.random_yield.exact.stages:drain",
    "agents.random_yield.table": "agents.random_yield.exact.table",
    "agents.random_yield.tracking_bound": "agents.random_yield.exact.bound",
    "agents.supplier_failure.plans:Plan": "agents.supplier_failure.plans:AllocationPolicy",
    "baselines.cli": "baselines.cli.commands",
    "baselines.cli_options": "baselines.cli.options",
    "baselines.cli_sweeps": "baselines.cli.sweeps",
    "baselines.instances": "baselines.suites.instances",
    "baselines.lettering": "baselines.reports.lettering",
    "baselines.listing": "baselines.cli.listing",
    "baselines.plots": "baselines.reports.plots",
    "baselines.scoring.actors": "baselines.scoring.adapters.actors",
    "baselines.scoring.agent_on_env": "baselines.scoring.adapters.agent_on_env",
    "baselines.scoring.arena:Arena": "baselines.scoring.adapters.envs:ScoringEnvs",
    "baselines.scoring.arena:NativeArena": "baselines.scoring.adapters.envs:NativeEnvs",
    "baselines.scoring.arena:WrappedArena": "baselines.scoring.adapters.envs:WrappedEnvs",
    "baselines.scoring.arena:layers": "baselines.scoring.adapters.wrappers:layers",
    "baselines.scoring.arena:only_watches": "baselines.scoring.adapters.wrappers:only_watches",
    "baselines.scoring.clocks": "baselines.scoring.adapters.clocks",
    "baselines.scoring.envs": "baselines.scoring.adapters.envs",
    "baselines.scoring.evaluate:Plan": "baselines.scoring.evaluate:ScoringOptions",
    "baselines.scoring.familiarity": "baselines.scoring.adapters.familiarity",
    "baselines.scoring.layers": "baselines.scoring.adapters.layers",
    "baselines.scoring.members": "baselines.scoring.adapters.members",
    "baselines.scoring.networks": "baselines.scoring.adapters.networks",
    "baselines.scoring.rollout:Ledger": "baselines.scoring.rollout:RolloutStatistics",
    "baselines.scoring.running_statistics": "baselines.scoring.adapters.running_statistics",
    "baselines.scoring.stage": "baselines.scoring.adapters.wrappers",
    "baselines.scoring.stage:Actor": "agents.core.simulation:Actor",
    "baselines.scoring.stage:Stage": "baselines.scoring.adapters.agent_on_env:AgentOnEnv",
    "baselines.scoring.vec_normalize": "baselines.scoring.adapters.vec_normalize",
    "baselines.scoring.vector_wrapped": "baselines.scoring.adapters.vector_wrapped",
    "baselines.scoring.wrappers": "baselines.scoring.adapters.wrappers",
    "baselines.scoring.yardstick:Yardstick": "baselines.scoring.reference:Reference",
    "baselines.sweeps.benchmark:Tally": "baselines.sweeps.benchmark:SweepStatus",
    "baselines.sweeps.contents": "baselines.reports.contents",
    "baselines.sweeps.jobs:plan_jobs": "baselines.sweeps.planning:plan_jobs",
    "baselines.sweeps.jobs:run_job": "baselines.sweeps.worker:run_job",
    "baselines.sweeps.labels": "baselines.reports.labels",
    "baselines.sweeps.latex": "baselines.reports.latex",
    "baselines.sweeps.leaderboard": "baselines.reports.leaderboard",
    "baselines.sweeps.page": "baselines.reports.page",
    "baselines.sweeps.report": "baselines.reports.report",
    "baselines.sweeps.standings": "baselines.reports.tables",
    "baselines.sweeps.standings:Board": "baselines.reports.leaderboard:Leaderboard",
    "baselines.sweeps.standings:Standing": "baselines.reports.leaderboard:Standing",
    "baselines.sweeps.standings:gather": "baselines.reports.leaderboard:gather",
    "baselines.sweeps.stored_optima": "baselines.reports.stored_optima",
    "baselines.sweeps.suite_summary": "baselines.reports.suite_summary",
    "baselines.sweeps.tables": "baselines.reports.tables",
    "baselines.training.adapter": "baselines.training.sb3.adapter",
    "baselines.training.learner": "baselines.training.sb3.learner",
    "baselines.training.learner:Pacer": "baselines.training.sb3.learner:BudgetCallback",
    "baselines.training.ordered": "baselines.training.sb3.ordered",
    "checking": "checks.model_check",
    "core.compile": "jit.compile",
    "core.contract": "checks.contract",
    "core.csv_column": "inputs.csv_column",
    "core.digest": "jit.digest",
    "core.distribution": "inputs.distribution",
    "core.formulas": "formulas",
    "core.history": "inputs.history",
    "core.kernel_cache": "jit.kernel_cache",
    "core.labels": "inputs.labels",
    "core.matrices": "inputs.matrices",
    "core.noise_check": "checks.noise",
    "core.numba_private": "jit.numba_private",
    "core.parameters": "inputs.parameters",
    "core.sampling": "inputs.sampling",
    "core.scipy_forms": "inputs.scipy_forms",
    "core.summary": "inputs.summary",
    "core.types": "arrays",
    "models.batch_serial": "models.batch_serial.model",
    "models.belief": "core.belief",
    "models.censored": "models.censored.base",
    "models.censored_demand": "models.censored.one_product",
    "models.censored_substitution": "models.censored.two_products",
    "models.data": "models.supplier_failure.data",
    "models.demand_phases": "models.batch_serial.demand_phases",
    "models.final_order": "models.final_order.model",
    "models.forecast_evolution": "models.final_order.forecast_evolution",
    "models.inaccurate_counts": "models.inaccurate_counts.model",
    "models.lost_sales": "models.lost_sales.model",
    "models.matrices": "inputs.matrices",
    "models.poisson_base": "models.poisson.base",
    "models.poisson_events": "models.poisson.events",
    "models.poisson_multi_echelon": "models.poisson.multi_echelon",
    "models.poisson_network": "models.poisson.network",
    "models.poisson_rates": "models.poisson.rates",
    "models.poisson_single_stage": "models.poisson.single_stage",
    "models.random_yield": "models.random_yield.tracking",
    "models.random_yield_continuous": "models.random_yield.continuous",
    "models.serial_system": "models.batch_serial.serial_system",
    "models.substitution": "models.substitution.model",
    "models.supplier_episode": "models.supplier_failure.episode",
    "models.supplier_failure": "models.supplier_failure.model",
    "models.supplier_instances": "models.supplier_failure.instances",
    "models.supplier_market": "models.supplier_failure.market",
    "models.supplier_terms": "models.supplier_failure.terms",
}
MOVED = {f"inv_envs.{old}": f"inv_envs.{new}" for old, new in _BELOW_INV_ENVS.items()}
"""Old name to new: a whole "module", or one "module:name", which takes precedence."""
_OLD_MODULES = {old.partition(":")[0] for old in MOVED}


def forward(module: str) -> Callable[[str], Any]:
    """A `__getattr__` that gives a module the names which moved out of it."""

    def moved_name(name: str) -> Any:
        if f"{module}:{name}" in MOVED:
            return resolve_name(MOVED[f"{module}:{name}"])
        if f"{module}.{name}" in _OLD_MODULES:
            return importlib.import_module(f"{module}.{name}")
        home = importlib.import_module(MOVED[module]) if module in MOVED else None
        if name == "__all__":  # What `import *` took.
            names = {old.partition(":")[2] for old in MOVED if old.startswith(f"{module}:")}
            names.update(vars(home or sys.modules[module]))
            return sorted(each for each in names if not each.startswith("_"))
        if home and not name.startswith("__") and hasattr(home, name):
            return getattr(home, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return moved_name


class _OldPaths(MetaPathFinder, Loader):
    """Stands in for the modules that are gone. It is asked last, so a module that exists wins."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _OLD_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forward(module.__name__)


sys.meta_path.append(_OldPaths())
