"""The solver and the agents of DualSourcing-v0."""

from collections.abc import Callable, Mapping

from inv_envs.agents.core.family import Answer, Regret
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.dual_sourcing import heuristics
from inv_envs.agents.tabular import TabularFamily
from inv_envs.agents.tabular.lookup import TableRegret
from inv_envs.models.dual_sourcing.model import DualSourcing


class DualSourcingFamily(TabularFamily[DualSourcing]):
    """The general solver, and the index rules."""

    trusted_candidates = (DualSourcing,)

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {
            "capped-dual-index": heuristics.capped_dual_index,
            "dual-index": heuristics.dual_index,
            "tailored-base-surge": heuristics.tailored_base_surge,
            "single-source": heuristics.single_source,
        }

    def regret(self, answer: Answer) -> Regret | None:
        # The candidates leave out only orders that are cut or dropped, so no agent leaves the table.
        return TableRegret(self.model, answer, self.doubt) if "values" in answer.arrays else None
