"""What has been learnt of the paths from groups to caches."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query

from controller.api.access import MAY_READ, TheController, need_known
from controller.status.latency import (
    BrokenPath,
    LearntPath,
    RunningTrial,
    broken_paths,
    learnt_paths,
    running_trials,
)

router = APIRouter(tags=["latency"], dependencies=[MAY_READ])


@dataclass(frozen=True)
class LatencyBody:
    learns: bool
    """The config's `latency.learn`."""
    paths: list[LearntPath]
    """The largest surprise first."""
    broken: list[BrokenPath]
    """The groups that are kept off a cache, as their path to it does not work."""
    trials: list[RunningTrial]
    """The flows that are partly sent to another cache, to measure the path to it."""
    distrusted: list[str]
    """The caches whose round trips are not believed, since they have reported impossible ones."""


@router.get("/latency")
def get_latency(
    controller: TheController,
    group: str | None = None,
    limit: Annotated[int | None, Query(ge=1, description="The most paths to list.")] = None,
) -> LatencyBody:
    """Each measured round trip beside the assumed one, the broken paths and the trials."""
    view = controller.view()
    if group is not None:
        need_known("group", group, view.network.groups)
    return LatencyBody(
        view.settings.latency.learn,
        learnt_paths(view, group)[:limit],
        [path for path in broken_paths(view.network, view.paths) if group in (None, path.group)],
        [trial for trial in running_trials(view) if group in (None, trial.group)],
        sorted(view.paths.distrusted),
    )
