"""The sites and links that users describe, and the checks that they form a network."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from inv_envs.errors import unknown_name
from inv_envs.inputs.parameters import Parameters
from inv_envs.models.network.demand import Demand

__all__ = ["Link", "Name", "Site", "link_names", "supply_order"]


def _as_name(given: Any) -> Any:
    name = str(given) if type(given) is int else given
    if isinstance(name, str) and (not name.strip() or name.startswith("_") or not name.isprintable()):
        raise ValueError(f"is {name!r}; a site's name is printable text that does not begin with '_'.")
    return name


Name = Annotated[str, BeforeValidator(_as_name)]
"""A site's name. A whole number stands for its digits."""
_Amount = Annotated[float, Field(ge=0, le=1e12)]
_Limit = Annotated[float, Field(gt=0, le=1e12)]


class Site(Parameters):
    """A place that holds stock."""

    summary_omits_defaults: ClassVar[bool] = True

    holding_cost: _Amount = Field(default=0.0, description="Cost per unit in stock at the end of a period.")
    shortage_cost: _Amount = Field(
        default=0.0, description="Cost per unit backordered at the end of a period, or per unit lost."
    )
    price: _Amount = Field(default=0.0, description="Revenue per unit handed to a customer.")
    demand: Demand | None = Field(default=None, description="One period's demand, if it has customers.")
    initial_stock: _Amount = Field(default=0.0, description="The stock at the start of an episode.")
    max_outflow: _Limit | None = Field(
        default=None, description="The most that it ships to other sites in one period."
    )


class Link(Parameters):
    """A way for stock to reach a site."""

    summary_omits_defaults: ClassVar[bool] = True

    source: Name | None = Field(
        default=None, description="The site that ships; none for an outside supplier."
    )
    target: Name = Field(description="The site that receives.")
    lead_time: Annotated[int, Field(ge=0, le=1000)] = Field(
        default=0, description="The periods from a shipment to its arrival."
    )
    unit_cost: _Amount = Field(default=0.0, description="Cost per unit shipped.")
    transit_cost: _Amount = Field(default=0.0, description="Cost per unit under way at the end of a period.")
    refusal_cost: _Amount = Field(default=0.0, description="Cost per unit requested and not shipped.")
    max_order: _Limit | None = Field(default=None, description="The largest request.")


def supply_order(sites: Mapping[str, Site], links: Sequence[Link]) -> list[str]:
    """The sites, each after all that supply it. Raises `ValueError` unless they form a valid network."""
    suppliers: dict[str, list[str]] = {}
    for index, link in enumerate(links):
        for end, name in (("source", link.source), ("target", link.target)):
            if name is not None and name not in sites:
                hint = " For an outside supplier, leave `source` out." * (end == "source")
                raise ValueError(f"links[{index}].{end}: {unknown_name('site', name, sites)}{hint}")
        suppliers.setdefault(link.target, []).extend([] if link.source is None else [link.source])
    for name, site in sites.items():
        if name not in suppliers:
            raise ValueError(
                f"Nothing supplies the site {name!r}. Add a link to it, such as {{'target': {name!r}}} for "
                "an outside supplier."
            )
        if site.demand is None and (site.shortage_cost or site.price):
            raise ValueError(f"The site {name!r} has a shortage_cost or a price, but no demand.")
    try:
        order = list(TopologicalSorter(suppliers).static_order())
    except CycleError as error:
        raise ValueError(
            f"The links form a cycle, {' -> '.join(error.args[1])}; remove one of them."
        ) from None
    if all(site.demand is None for site in sites.values()):
        raise ValueError("No site has a demand; give one to at least one site.")
    return order


def link_names(links: Sequence[Link]) -> list[str]:
    """Names such as "depot_to_north" and "outside_to_depot". A second link between two sites ends in "_2"."""
    names, counts = [], dict[str, int]()
    for link in links:
        name = f"{'outside' if link.source is None else link.source}_to_{link.target}"
        counts[name] = counts.get(name, 0) + 1
        names.append(name if counts[name] == 1 else f"{name}_{counts[name]}")
    return names
