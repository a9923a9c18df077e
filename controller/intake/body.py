"""A report as it is posted."""

from typing import Annotated, NotRequired

from pydantic import BaseModel, ConfigDict, Field, with_config
from typing_extensions import TypedDict

from steering.config.sections.contracts import MAX_MBPS
from steering.model.report import MAX_OBJECTS

MAX_FLOWS = 10_000
MAX_RTT_MS = 60_000

Load = Annotated[float, Field(ge=0, le=1e15)]
Ratio = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(max_length=300)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)


@with_config(Body.model_config)
class FlowBody(TypedDict):
    domain: Name
    """The host name asked for, which may be an alias; or the wildcard as configured."""
    load: Load
    """The part of the cache's load that is for this domain and these clients."""
    group: NotRequired[Name | None]
    client: NotRequired[Name | None]
    """An address or a network, in place of `group`."""
    hit_ratio: NotRequired[Ratio | None]
    rtt_ms: NotRequired[Annotated[float, Field(ge=0, le=MAX_RTT_MS)] | None]
    """The round trip between these clients and the cache. It needs `group` or `client`; 0 counts as none."""


class ObjectBody(Body):
    host: Name
    """The host name that it is asked for by."""
    path: str = Field(pattern="^/", max_length=4096)
    """Its path, with any query."""
    rate: Load
    """Client requests a second."""
    size: int = Field(ge=0, le=2**53)
    """Bytes."""


class ReportBody(Body):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"cache": "fra-1", "load": 420, "hit_ratio": 0.93}]}
    )

    cache: Name
    load: Load
    """All of the cache's load, in the unit of its capacity."""
    hit_ratio: Ratio | None = None
    bandwidth_mbps: float | None = Field(default=None, ge=0, le=MAX_MBPS)
    """All that the cache sends, in Mbit/s. Quotas and bills are metered by it."""
    flows: list[FlowBody] | None = Field(default=None, max_length=MAX_FLOWS)
    """The load by domain, and by group or client."""
    window_s: float | None = Field(default=None, gt=0, le=86_400)
    """The seconds that the report covers, ending now."""
    instance: str | None = Field(default=None, max_length=253)
    """Servers that make up one cache report apart, and are summed."""
    objects: list[ObjectBody] | None = Field(default=None, max_length=MAX_OBJECTS)
    """The most requested objects, for cooperation."""
