"""`steering dns`: one DNS node."""

import logging
from contextlib import closing
from pathlib import Path
from queue import SimpleQueue
from typing import Annotated, cast

import typer

from steering.cli.last_config import ConfigSource, KeptConfigOption
from steering.cli.logs import start_logging
from steering.cli.options import DEFAULT_CONFIG, ConfigOption
from steering.cli.signals import signals
from steering.config.config import Config
from steering.config.tls import check_redis_tls
from steering.dns.node.main import Event, Node
from steering.dns.node.probes import serving_probes
from steering.dns.table.worker_setup import read_secrets

log = logging.getLogger(__name__)


def dns(
    config_path: ConfigOption = DEFAULT_CONFIG,
    metrics_socket: Annotated[Path | None, typer.Option(hidden=True)] = None,
    kept_config: KeptConfigOption = None,
) -> None:
    """Run one DNS node.

    It answers from the newest plan in the store, or while that is away from the one saved in `state_dir`.
    SIGHUP reloads the config, zones and tables. Metrics and probes are on `dns.metrics_listen`.
    """
    # The node adds events of its own. It never calls `signals.wait`, so SIGTERM always interrupts it.
    events = cast("SimpleQueue[Event]", signals.events)

    def warned(config: Config) -> Config:
        for warning in config.warnings:
            log.warning("%s", warning)
        return config

    def check(config: Config) -> None:
        check_redis_tls(config)
        read_secrets(config)

    source = ConfigSource(config_path, kept_config)
    config, outdated = source.start(check)
    if outdated:
        events.put("reload")
    start_logging("dns", config.log)
    place = metrics_socket or config.dns.metrics_listen
    node = Node(warned(config), events)
    del config  # Or its zones would stay in memory after a reload.
    with closing(node), serving_probes(node, place):
        node.run(lambda: warned(source.load(check)))
