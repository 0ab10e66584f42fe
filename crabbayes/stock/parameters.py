"""The one parameter mechanism: fixed or with a prior, varying by year or class, or mirrored."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from crabbayes.stock.base import Finite, Part, Range
from crabbayes.stock.priors import Prior, parse_prior, parse_priors

Bounds = tuple[float, float]
# Parameters that nothing depends on. GMACS counts their priors, so its reader keeps them.
UNUSED = "unused."


class Parameter(Part):
    """One entry of `[parameters]`. A vector takes one value, prior and bounds, or a list of each.

    An entry with `years` or `classes` is a *change* to the parameter whose name it extends:
    `m.male.1998` changes `m.male`. Changes apply in the order in which they are listed.
    """

    value: Finite | tuple[Finite, ...] | None = None
    prior: str | tuple[str, ...] | None = None
    bounds: Bounds | tuple[Bounds, ...] | None = None
    note: str = ""
    # For recruitment.deviations: the process applies as well as the prior, which would replace it.
    with_process: bool = False
    # Of its normal or lognormal prior with those of other parameters, on the scale of the normal.
    correlation: dict[str, Annotated[float, Field(gt=-1, lt=1)]] = {}

    mirror: str | None = None
    relative_to: str | None = None
    follows: str | None = None
    by_year: dict[int, Finite] = {}
    changes_on: Literal["value", "log"] = "value"

    years: Range | None = None
    classes: Range | None = None
    effect: Literal["replace", "add", "multiply", "exp"] = "replace"
    varies: Literal["block", "annual", "walk", "ar1"] = "block"
    covariates: tuple[str, ...] = ()

    @model_validator(mode="wrap")
    @classmethod
    def _shorthand(cls, given: Any, build: Any) -> Any:
        return build(spelt_out(given))

    @field_validator("prior")
    @classmethod
    def _readable(cls, prior: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        if isinstance(prior, tuple):
            return tuple(str(parse_prior(text)) for text in prior)
        if prior is None:
            return None
        priors = parse_priors(prior)
        return tuple(map(str, priors)) if isinstance(priors, tuple) else str(priors)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True)) - {"note"}
        if self.mirror and len(given) > 1:
            raise ValueError(f"a mirror takes no {sorted(given - {'mirror'})[0]}")
        of_a_base = given & {"relative_to", "follows", "by_year", "changes_on"}
        if self.is_change and of_a_base:
            raise ValueError(f"a change by years or classes takes no {sorted(of_a_base)[0]}")
        if "effect" in given and not self.is_change:
            raise ValueError("effect needs years or classes")
        if given & {"varies", "covariates"} and self.years is None:
            raise ValueError("varies and covariates need years")
        if self.covariates and self.varies != "block":
            raise ValueError("a change takes covariates or varies, not both")
        return self

    @property
    def priors(self) -> tuple[Prior, ...]:
        """As they are listed: none, one, or one for each element."""
        texts = (self.prior,) if isinstance(self.prior, str) else self.prior or ()
        return tuple(map(parse_prior, texts))

    @property
    def references(self) -> tuple[str, ...]:
        """The parameters that are arguments of its priors."""
        return tuple(dict.fromkeys(n for prior in self.priors for n in prior.references.values()))

    @property
    def is_change(self) -> bool:
        return self.years is not None or self.classes is not None


def spelt_out(given: Any) -> Any:
    """Expand the short forms: a number or list is a fixed value, and text is a prior."""
    if isinstance(given, Mapping | Parameter):
        return given
    return {"prior": given} if isinstance(given, str) else {"value": given}


class ParEntry(Part):
    """One labelled entry of a GMACS `.par` file, and the parameter that its numbers belong to."""

    label: str
    parameter: str | None = None
    size: int = 1
    element: int = 1
    log: bool = False
