"""A fitted model as the plain dictionary of `Model.parameters`."""

import math
from typing import Any

from egn_core.methods.adaptive.model import Adaptive
from egn_core.methods.base import FittedModel


def parameters_of(model: FittedModel, variable: str) -> dict[str, Any]:
    found = model.to_json()
    if isinstance(model, Adaptive):
        for formula in (found["location"], found["scale"]):
            for term in formula["terms"].values():
                term["range"] = None
        found |= _precipitation_keys() if variable == "precip" else _temperature_keys(model)
    return found


# Programs written against earlier releases read the keys below, so they stay. Where the stage that
# a key described is gone, it has the value that means "no effect".


def _precipitation_keys() -> dict[str, Any]:
    unused = dict.fromkeys(["shortest_lead", "shortest_lead_days", "passage"])
    return {"power": 0.5, "volume": 1.0, "ratio": 1.0, **unused}


def _temperature_keys(model: Adaptive) -> dict[str, Any]:
    (own, shortest), terms = model.filter_inputs, model.location.terms
    other = {} if shortest == own else shortest.to_json()
    return {
        "shortest_lead": other.get("location"),
        "shortest_lead_days": other.get("lead_days"),
        "shortest_sources": other.get("sources", {}),
        "recent": {
            "fast": 0.0,
            "slow": terms["recent_error"].weight + terms["recent_error_shortest"].weight,
        },
        "widening_without_observations": math.exp(model.scale.terms["unobserved"].weight),
        "noise": 0.0,
        "tails": [1.0, 1.0],
    }
