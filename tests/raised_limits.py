"""Each shipped model with twice the room to order and to hold stock, and nothing else changed."""

import dataclasses

import numpy as np

from inv_envs.core.model import Model


def raised(model: Model, monkeypatch) -> Model:
    """A limit that is no parameter is patched on the model's class, until `monkeypatch` is undone."""
    match type(model).__name__:
        case "RandomYieldTracking":
            return model.replace(max_order=2 * model.max_order, inventory_limit=2 * model.inventory_limit)
        case "RandomYieldContinuous":
            return model.replace(max_order=2 * model.order_limit, inventory_limit=2 * model.stock_limit)
        case "LostSales" | "Perishable":
            return model.replace(max_order=2 * model.order_limit, inventory_limit=2 * model.position_limit)
        case "SingleItem":
            return model.replace(**{name: 2 * limit for name, limit in model.default_limits(0.9).items()})
        case "Substitution":
            return model.replace(inventory_limit=2 * model.inventory_limit)
        case "PoissonSingleStage":
            return model.replace(max_level=2 * model.site.max_level)
        case "PoissonMultiEchelon":
            warehouse, *retailers = (2 * site.max_level for site in model.sites)
            return model.replace(warehouse_max_level=warehouse, max_level=retailers)
        case "CensoredDemand" | "CensoredSubstitution":  # The new demands never occur.
            chain = _widened(model.chain)
            start = model.initial_demand
            return model.replace(demand_transition=chain, max_demand=len(chain) - 1, initial_demand=start)
        case "InaccurateCounts":  # The old stocks are miscounted as before.
            miscount = _widened(model.wrong_counts)
            return model.replace(miscount=miscount, max_stock=len(miscount) - 1)
        case "BatchSerial" | "BatchSerialMarkov":
            return _patched(
                model, monkeypatch, ceilings=2 * model.ceilings, max_batches=2 * model.max_batches
            )
        case "SupplyNetwork" | "SupplyNetworkFinite":
            largest = zip(model.links, model.network.links["max_order"], strict=True)
            return model.replace(links=[link.replace(max_order=2 * each) for link, each in largest])
        case "FinalOrder":
            return _patched(model, monkeypatch, max_final_order=2 * model.max_final_order)
        case "DualSourcing":
            doubled = {name: 2 * limit for name, limit in dataclasses.asdict(model.limits).items()}
            return _patched(model, monkeypatch, limits=dataclasses.replace(model.limits, **doubled))
        case (
            "SupplierFailure"
        ):  # The suppliers' capacities are the problem itself, and there is no other limit.
            return model
    raise NotImplementedError(f"Say here how to raise the limits of {type(model).__name__}.")


def _widened(matrix):
    """Twice the range, where each new row is the last old one."""
    more = len(matrix) - 1
    return np.pad(np.pad(matrix, ((0, more), (0, 0)), "edge"), ((0, 0), (0, more))).tolist()


def _patched(model, monkeypatch, **limits):
    for name, limit in limits.items():
        monkeypatch.setattr(type(model), name, property(lambda self, limit=limit: limit))
    return model.replace()
