"""What an image would bring to a container, short of its files."""

import json
from typing import NamedTuple

from tests.deploy.hosts import REPOSITORY
from tests.support.needs import need_program


class Image(NamedTuple):
    entrypoint: tuple = ()
    command: tuple = ()
    check: tuple = ()
    environment: dict = {}  # noqa: RUF012
    volumes: tuple = ()
    workdir: str = "/"
    user: str = "root"


def built(target=None):
    """A stage of the Dockerfile; by default, the last."""
    stages = {}
    for line in (REPOSITORY / "Dockerfile").read_text().replace("\\\n", " ").splitlines():
        match line.split():
            case ["FROM", parent, "AS", name]:
                image = stages.get(parent, Image())
            case ["ENV", *pairs]:
                image = image._replace(environment=image.environment | dict(p.split("=") for p in pairs))
            case ["VOLUME", *paths]:
                image = image._replace(volumes=(*image.volumes, *paths))
            case ["WORKDIR" | "USER" as key, value]:
                image = image._replace(**{key.lower(): value})
            case ["ENTRYPOINT" | "CMD" | "HEALTHCHECK" as key, *_]:
                field = {"ENTRYPOINT": "entrypoint", "CMD": "command", "HEALTHCHECK": "check"}[key]
                image = image._replace(**{field: json.loads(line[line.index("[") :])})
            case _:
                continue
        stages[name] = image
    return stages[target or name]


def pulled(reference):
    match reference.partition(":")[0]:
        case "redis":
            need_program("redis-cli", "redis-tools")
            return Image()
        case "prom/prometheus":
            return Image(entrypoint=[need_program("prometheus", "prometheus")])
    raise LookupError(f"nothing stands in for {reference}")
