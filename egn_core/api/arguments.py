"""Keyword arguments are checked as the configuration's keys are."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from egn_core.config.loading import explain
from egn_core.config.model_settings import Section
from egn_core.data.errors import EgnError

Kind = TypeVar("Kind", bound=Section)
# The keys of `[sites.NAME]`, by site.
Sites = Mapping[str, Mapping[str, float]] | None


def validated(kind: type[Kind], **given: Any) -> Kind:
    try:
        return kind(**given)
    except ValidationError as error:
        raise EgnError(explain(kind, error)) from None
