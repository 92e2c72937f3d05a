"""The parameters of SupplierFailure-v0, and the market that they describe."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from inv_envs.core.model import Model
from inv_envs.inputs.parameters import Probability
from inv_envs.models.supplier_failure.instances import instance_values
from inv_envs.models.supplier_failure.market import Market
from inv_envs.models.supplier_failure.terms import Numbers, Scenario, build_market

__all__ = ["SupplierParameters"]


class SupplierParameters(Model):
    """The terms of the purchase, each given or taken from a named instance."""

    instance: str | None = Field(
        default="meena-sarmah",
        description="The named instance that supplies each parameter left at None, or None for your own. "
        "Where a value may differ by product or supplier, a single value stands for all.",
    )
    demand: Numbers = Field(
        default=None,
        description="The units to buy: `[product]`. Sets the number of products. Required without "
        "`instance`.",
    )
    base_price: Numbers = Field(
        default=None,
        description="The unit price before discounts: `[product]` or `[product][supplier]`. Required "
        "without `instance`.",
    )
    capacity: Numbers = Field(
        default=None,
        description="The most that a supplier delivers: `[supplier]` or `[product][supplier]`. Zero means "
        "that the supplier does not offer the product. Sets the number of suppliers. Required without "
        "`instance`.",
    )
    min_order: Numbers = Field(
        default=None,
        description="The smallest positive order: `[supplier]` or `[product][supplier]`. Without "
        "`instance`, 1.",
    )
    lot_size: Numbers = Field(
        default=None,
        description="Orders are multiples of this: `[supplier]` or `[product][supplier]`. Without "
        "`instance`, 1.",
    )
    price_breaks: Numbers = Field(
        default=None,
        description="The order quantities at which discounts start, in increasing order: `[level]`, "
        "`[supplier][level]` or `[product][supplier][level]`. Without `instance`, none.",
    )
    quantity_discounts: Numbers = Field(
        default=None,
        description="The discount, as a fraction, that starts at each of the `price_breaks`. It takes the "
        "same shapes.",
    )
    discount_type: Literal["all-units", "incremental"] = Field(
        default="all-units", description='The kind of quantity discount: `"all-units"` or `"incremental"`.'
    )
    volume_breaks: Numbers = Field(
        default=None,
        description="The business volumes, in increasing order, from which a supplier discounts its whole "
        "bill: `[level]` or `[supplier][level]`. Without `instance`, none.",
    )
    volume_discounts: Numbers = Field(
        default=None,
        description="The discount, as a fraction, that starts at each of the `volume_breaks`. It takes the "
        "same shapes, and must not decrease with the volume.",
    )
    management_cost: Numbers = Field(
        default=None,
        description="Fixed cost for each supplier that gets an order: `[supplier]`. Without `instance`, 0.",
    )
    penalty_cost: Numbers = Field(
        default=None, description="Cost per unit not delivered: `[product]`. Required without `instance`."
    )
    failure_probability: Numbers = Field(
        default=None,
        description="The probability that a supplier fails: `[supplier]`. Without `instance`, 0.",
    )
    failure_correlation: Probability = Field(
        default=0.0,
        description="The probability that one common random number decides all failures. Each supplier "
        "keeps its probability, and equally risky ones get this correlation.",
    )
    failure_scenarios: Annotated[tuple[Scenario, ...], Field(min_length=1)] | None = Field(
        default=None,
        description="Any joint distribution, in place of `failure_probability` and `failure_correlation`: "
        '`[{"failed": [1, 3], "probability": 0.02}, ...]`. With the remaining probability nobody fails.',
    )
    super_event_probability: Probability | None = Field(
        default=None,
        description="The probability of an event that stops all suppliers. Without `instance`, 0.",
    )
    compensation: bool = Field(
        default=False,
        description="Whether the penalty includes the higher prices of the surviving suppliers that "
        "deliver instead (section 3.2.3).",
    )
    penalty: Literal["sampled", "expected"] = Field(
        default="sampled", description='`"sampled"`, or `"expected"`: the same mean return, without noise.'
    )
    randomize: bool = Field(
        default=False, description="Whether each episode draws its own demands, prices and risks."
    )
    variation: Annotated[float, Field(ge=0, le=0.99)] = Field(
        default=0.3,
        description="With `randomize`, draws are uniform within this fraction of the instance's values.",
    )

    @field_validator("instance")
    @classmethod
    def _in_small_letters(cls, name: str | None) -> str | None:
        return name and name.lower()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.failure_scenarios is not None:
            clashes = {
                "failure_probability": self.failure_probability is not None,
                "failure_correlation": self.failure_correlation > 0,
                "randomize": self.randomize,
            }
            for name, clash in clashes.items():
                if clash:
                    raise ValueError(f"failure_scenarios fixes all failure risks, so leave out {name}.")
        _ = self.market
        return self

    @cached_property
    def market(self) -> Market:
        """The instance as arrays; with `randomize`, the one around which episodes are drawn."""
        named = {} if self.instance is None else instance_values(self.instance)
        given = {name: getattr(self, name) for name in type(self).model_fields}
        values = named | {name: value for name, value in given.items() if value is not None}
        try:
            return build_market(values, 1 + self.variation * self.randomize)
        except ValueError as error:
            if self.instance is None or self.capacity is None:
                raise
            raise ValueError(
                f"{error} The parameters that you omitted come from {self.instance!r}; for an instance of "
                "your own, pass instance=None."
            ) from None
