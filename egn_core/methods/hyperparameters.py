"""The hyperparameters: the numbers of the methods that are chosen in advance and not fitted.

They form one frozen value, which is passed to whatever fits or forecasts. To try another choice,
pass a changed copy, as the benchmarks `constants` and `ablation` do. A stored fit is reused only
with the hyperparameters that made it.
"""

from dataclasses import dataclass, field
from typing import Literal, TypeVar

# `tuned` means compared with other values on training periods only, by the script
# tests/benchmarks/constants.py. `judgement` means set by reasoning and not optimised.
Origin = Literal["tuned", "judgement"]
Value = TypeVar("Value")


def chosen(value: Value, unit: str, origin: Origin) -> Value:
    """A field with its default value, its unit ("1" for none) and its origin."""
    return field(default=value, metadata={"unit": unit, "origin": origin})


@dataclass(frozen=True)
class EmosHyperparameters:
    """Two weak priors, which keep a short record's fit finite and which a long one overrules."""

    # A month cannot tell the slopes of K sources apart. Each has a normal prior about their mean,
    # whose standard deviation is this over K.
    source_slope_sd: float = chosen(1.0, "1", "tuned")
    # The prior standard deviation of the slope of the log scale in the log spread. Without it, few
    # wet days give a likelihood with no maximum: the scale of some days goes to zero.
    spread_slope_sd: float = chosen(0.5, "1", "judgement")


@dataclass(frozen=True)
class CopulaHyperparameters:
    """The template of `adaptive`. See `copula.template` for the formula."""

    # The half-life of a past error's weight.
    error_half_life: float = chosen(150.0, "days", "tuned")
    # The share of the template's variance that past errors reach on a long record.
    error_share: float = chosen(0.85, "1", "tuned")
    # The length of record at which they have half of that share.
    error_share_days: float = chosen(5.0, "days", "tuned")
    # The errors of a short record hide what all sites get wrong together, because the fit has
    # removed it. So this share of the variance is at first common to all sites.
    common_share: float = chosen(0.15, "1", "tuned")
    # The length of record at which the common share has halved.
    common_share_days: float = chosen(20.0, "days", "tuned")
    # Where scenarios outnumber members, up to this share of the members' variance comes from a
    # random combination of members, so that scenarios are not copies of each other.
    member_mixing: float = chosen(0.8, "1", "judgement")
    # A sample correlation between leads of this size is shrunk by half.
    correlation_threshold: float = chosen(3.0, "standard errors", "judgement")


@dataclass(frozen=True)
class Hyperparameters:
    """The paper's model has none. Its iteration limits and tolerances stand beside its code."""

    emos: EmosHyperparameters = EmosHyperparameters()
    copula: CopulaHyperparameters = CopulaHyperparameters()


DEFAULTS = Hyperparameters()
