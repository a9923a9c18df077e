"""The DNS nodes and the controllers, and the config that this controller runs."""

from dataclasses import dataclass

from fastapi import APIRouter

from controller.api.access import MAY_CHANGE, MAY_READ, TheController, need_known
from controller.api.refusals import Refusal
from controller.status.processes import ProcessStatus, process_status
from steering.config.listing import shown

router = APIRouter(tags=["nodes"])


@dataclass(frozen=True)
class NodesBody:
    nodes: list[ProcessStatus]
    """The DNS nodes, by name."""
    controllers: list[ProcessStatus]
    """By name."""


@dataclass(frozen=True)
class ConfigBody:
    fingerprint: str
    """As `/v1/nodes` shows it."""
    keys: dict[str, str]
    """Each key that is written, with its value. Secrets are hidden; files and long lists are summed up."""


@router.get("/nodes", dependencies=[MAY_READ])
def get_nodes(controller: TheController) -> NodesBody:
    """Each DNS node and controller that has been seen, and not forgotten."""
    found = process_status(controller.view().processes, controller.name, controller.store_time)
    return NodesBody(*([own for own in found if own.role == role] for role in ("node", "controller")))


@router.delete("/nodes/{name:path}", dependencies=[MAY_CHANGE])
def forget_node(name: str, controller: TheController) -> NodesBody:
    """Forget a node or a controller that has been retired. It is refused with 409 until that is silent."""
    sightings = controller.view().processes
    need_known("node or controller", name, {sighting.presence.name for sighting in sightings})
    found = zip(sightings, process_status(sightings, controller.name, controller.store_time), strict=True)
    if not (silent := [s.presence for s, own in found if own.name == name and "silent" in own.problems]):
        raise Refusal(409, f"{name} has only just been seen; stop it, and wait until it counts as silent")
    controller.store.presences.forget(silent)
    return get_nodes(controller)


@router.get("/config", dependencies=[MAY_READ])
def get_config(controller: TheController) -> ConfigBody:
    """The config that this controller has loaded, for `steering diff`."""
    return ConfigBody(controller.config.fingerprint, shown(controller.config.listing))
