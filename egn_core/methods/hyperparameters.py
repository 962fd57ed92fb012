"""The hyperparameters: the numbers of the methods that are chosen in advance and not fitted.

They form one frozen value, which is passed to whatever fits or forecasts. To try another choice,
pass a changed copy, as the benchmarks `constants` and `ablation` do. A stored fit is reused only
with the hyperparameters that made it.

Fixed limits that no benchmark varies, such as the fewest days for an estimate, are named constants
beside the code that uses them.
"""

from dataclasses import dataclass, field
from typing import Literal, TypeVar

from egn_core.methods.adaptive import built_in_prior as prior
from egn_core.methods.adaptive.built_in_prior import Prior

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
class TemperatureHyperparameters:
    """Those of `adaptive` that are peculiar to a temperature."""

    # The priors of the regression's coefficients.
    location: tuple[Prior, ...] = chosen(prior.TEMPERATURE_LOCATION, "°C per unit", "tuned")
    scale: tuple[Prior, ...] = chosen(prior.TEMPERATURE_SCALE, "1 per unit", "tuned")
    # The ridge penalty on the harmonics of the site's climate.
    climate_penalty: float = chosen(1.0, "days", "judgement")
    # So far beyond the training range, the raw members have taken over.
    blend_width: float = chosen(6.0, "°C", "tuned")
    # What is added to each side of the training range of a record with no days.
    range_margin: float = chosen(5.0, "°C", "tuned")
    # The standard deviation of the error that no member shows, such as that of the station's site.
    unresolved_spread: float = chosen(1.0, "°C", "tuned")
    # A lone member has no spread, so this stands in for it.
    lone_member_spread: float = chosen(0.3, "°C per lead day", "judgement")


@dataclass(frozen=True)
class PrecipitationHyperparameters:
    """The first five are explained in `TemperatureHyperparameters`."""

    location: tuple[Prior, ...] = chosen(prior.PRECIPITATION_LOCATION, "√mm per unit", "tuned")
    scale: tuple[Prior, ...] = chosen(prior.PRECIPITATION_SCALE, "1 per unit", "tuned")
    climate_penalty: float = chosen(15.0, "days", "judgement")
    blend_width: float = chosen(2.5, "√mm", "judgement")
    range_margin: float = chosen(5.0, "√mm", "judgement")
    # Added to a mean or a spread before its logarithm is taken, so that a dry day has one.
    log_offset: float = chosen(0.1, "√mm", "tuned")
    # The usual ratio of observed to raw amounts starts from 1, with the weight of so much rain.
    ratio_prior: float = chosen(100.0, "mm", "judgement")


@dataclass(frozen=True)
class RegressionHyperparameters:
    """Those of `adaptive` that all variables share."""

    # The age at which a training case has half its weight.
    half_life: float = chosen(730.0, "cases", "tuned")
    # The density of a wrong observation. A case that the fit finds less likely is an outlier.
    outlier_density: float = chosen(4e-5, "1 per °C or mm", "tuned")
    # The L leads of a site see the same weather, so together they count as L to this power
    # independent leads.
    lead_exponent: float = chosen(0.15, "1", "tuned")
    # A run that lacked some of today's sources counts by their remaining weight to this power.
    absence_exponent: float = chosen(2.0, "1", "tuned")
    # The half-life of the running mean of a series' forecasts.
    running_mean_half_life: float = chosen(15.0, "days", "judgement")
    # The share of observations, rounded up, that the training range leaves out at each end.
    range_trim: float = chosen(0.002, "1", "judgement")
    # The length of record at which the margin of the training range has halved.
    range_margin_days: float = chosen(20.0, "days", "judgement")


@dataclass(frozen=True)
class RegionHyperparameters:
    # The prior precision of the region's departure, as a multiple of that of a site's.
    relative_precision: float = chosen(1.5, "1", "tuned")
    # The correlation that is assumed between the errors of any two sites.
    site_correlation: float = chosen(0.02, "1", "tuned")


@dataclass(frozen=True)
class FilterHyperparameters:
    # The age at which an error has half its weight.
    half_life: float = chosen(7.0, "days", "tuned")
    # The weight of the prior belief that there is no recent error.
    prior_days: float = chosen(1.5, "days", "tuned")
    # No error counts as further than this from the filter's present value.
    largest_innovation: float = chosen(4.0, "°C", "judgement")


@dataclass(frozen=True)
class SourceHyperparameters:
    # A source of so many members starts with half the weight of a very large one.
    half_weight_members: float = chosen(10.0, "members", "tuned")
    # With so many runs, a lead's own bias between sources counts as much as that of all leads.
    bias_runs: float = chosen(20.0, "runs", "judgement")


@dataclass(frozen=True)
class Hyperparameters:
    """The paper's model has none. Its iteration limits and tolerances stand beside its code."""

    temperature: TemperatureHyperparameters = TemperatureHyperparameters()
    precipitation: PrecipitationHyperparameters = PrecipitationHyperparameters()
    regression: RegressionHyperparameters = RegressionHyperparameters()
    region: RegionHyperparameters = RegionHyperparameters()
    bias_filter: FilterHyperparameters = FilterHyperparameters()
    sources: SourceHyperparameters = SourceHyperparameters()
    copula: CopulaHyperparameters = CopulaHyperparameters()
    emos: EmosHyperparameters = EmosHyperparameters()

    def of(self, variable: str) -> TemperatureHyperparameters | PrecipitationHyperparameters:
        return self.precipitation if variable == "precip" else self.temperature


DEFAULTS = Hyperparameters()
