"""The `quota` and the `billing` of a cache or a site."""

import re
from contextlib import suppress
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from steering.config.sections.values import Section, parse_duration, parse_size
from steering.config.validation_messages import Explained
from steering.model.contracts import DAY_S, Contract

MAX_PRICE = 1e12
MAX_VOLUME = 10**21
MAX_MBPS = 1e9
MAX_PERIOD_S = 366 * DAY_S


def parse_volume(value: object) -> object:
    """A bare 25 is refused, as it hardly means bytes; and so is 25Tb, which may mean bits."""
    with suppress(ValueError):
        if re.fullmatch(r"0|.*(?:B|[^KMGTP]b)", text := str(value).strip()):
            return parse_size(text)
    raise ValueError("must be a volume with its unit, such as 500GB, 25TB or 2TiB")


def _period(value: object) -> object:
    if value == "month":
        return None
    with suppress(ValueError):
        seconds = parse_duration(str(value))
        if isinstance(seconds, float) and 1 <= seconds <= MAX_PERIOD_S and str(value).strip()[-1].isalpha():
            return seconds
    raise ValueError("must be month, or a duration from 1s to 366d such as 24h or 7d")


def _percentile(value: object) -> object:
    with suppress(ValueError):
        if 50 <= (number := float(str(value))) <= 100:
            return number
    raise ValueError("must be a number from 50 to 100, such as 95")


Volume = Annotated[int, BeforeValidator(parse_volume), Field(ge=0, le=MAX_VOLUME)]
"""Bytes."""
Price = Annotated[float, Field(ge=0, le=MAX_PRICE)]


class Periodic(Section):
    period: Annotated[float | None, BeforeValidator(_period)] = None
    """month, the default, for calendar months in UTC; or a duration, counted from the Unix epoch."""
    reset_day: int | None = Field(default=None, ge=1, le=31)
    """The day on which a month begins, by default the first. A shorter month resets on its last day."""

    @model_validator(mode="after")
    def _is_monthly(self) -> Self:
        if self.period and self.reset_day:
            raise Explained("reset_day goes only with period: month; a duration counts from the Unix epoch")
        return self


class QuotaEntry(Periodic):
    volume: Volume
    """What may be sent in each period."""

    @model_validator(mode="before")
    @classmethod
    def _is_a_mapping(cls, written: object) -> object:
        if isinstance(written, str):
            raise Explained("must be a mapping such as {volume: 25TB}")
        return written

    def contract(self) -> Contract:
        return Contract("quota", self.volume, 0.0, None, self.period, self.reset_day or 1)


class BillingEntry(Periodic):
    commit: Volume | None = None
    """The volume in each period that is paid for already."""
    price_per_gb: Price | None = None
    """The price of what exceeds the commit."""
    percentile: Annotated[float, BeforeValidator(_percentile)] | None = None
    """Of the five-minute samples of bandwidth. With 95, the highest 5% are free."""
    commit_mbps: float | None = Field(default=None, ge=0, le=MAX_MBPS)
    """The bandwidth that is paid for already."""
    price_per_mbps: Price | None = None
    """The price, for each period, of each Mbit/s by which the percentile exceeds the commit."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        by_volume, by_bandwidth = ("commit", "price_per_gb"), ("commit_mbps", "percentile", "price_per_mbps")
        given = {key for key in (*by_volume, *by_bandwidth) if getattr(self, key) is not None}
        if any(set(keys[1:]) <= given <= set(keys) for keys in (by_volume, by_bandwidth)):
            return self
        raise Explained(
            "must be either {commit: 500TB, price_per_gb: 0.01} or {percentile: 95, commit_mbps: 1000, "
            "price_per_mbps: 0.5}, in which only the commit may be left out"
        )

    def contract(self) -> Contract:
        period = self.period, self.reset_day or 1
        if self.percentile:
            return Contract(
                "percentile", self.commit_mbps or 0.0, self.price_per_mbps or 0.0, self.percentile, *period
            )
        return Contract("commit", self.commit or 0, self.price_per_gb or 0.0, None, *period)
