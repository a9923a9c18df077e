"""Which caches and traffic a drain is for, as a request gives it: to make the drain, or to try it."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from steering.model.drains import Drain, Terms

MAX_TARGETS, MAX_SCOPE = 2000, 20
Name = Annotated[str, Field(min_length=1, max_length=300)]


class DrainOrder(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    caches: list[Name] = Field(default=[], max_length=MAX_TARGETS)
    """Each gets a drain of its own."""
    sites: list[Name] = Field(default=[], max_length=MAX_TARGETS)
    """The same. A site's drain holds for all its caches, also for those that join it."""
    groups: list[Name] = Field(default=[], max_length=MAX_SCOPE)
    """Drain only the traffic of these groups, or of the groups with these tags."""
    domains: list[Name] = Field(default=[], max_length=MAX_SCOPE)
    """Drain only the traffic for these domains."""
    keep: float = Field(default=0.0, ge=0, lt=1, strict=True)
    """The part of that traffic that stays; or, for all traffic, the part of each cache's capacity."""

    @model_validator(mode="after")
    def _has_a_target(self) -> Self:
        if not (self.caches or self.sites):
            raise ValueError("must name caches or sites")
        return self

    @property
    def terms(self) -> Terms:
        return Terms(tuple(sorted(set(self.groups))), tuple(sorted(set(self.domains))), self.keep)

    def drains(self, terms: Terms, by: str) -> list[Drain]:
        targets = dict.fromkeys(
            [*((name, False) for name in self.caches), *((name, True) for name in self.sites)]
        )
        return [Drain.of(name, is_site, terms, by) for name, is_site in targets]
