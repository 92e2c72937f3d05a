"""Supply networks without cycles: chains, warehouses with stores, and sites with several suppliers."""

from inv_envs.models.network.model import SupplyNetwork, SupplyNetworkFinite

__all__ = ["SupplyNetwork", "SupplyNetworkFinite"]
