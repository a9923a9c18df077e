"""`steering controller`."""

import logging
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from controller.api.app import create_app
from controller.api.binding import bind_api
from controller.api.server import Certificate, serving
from controller.loop.controller import Controller
from controller.prometheus.poller import Poller
from steering.cli.last_config import ConfigSource, KeptConfigOption
from steering.cli.logs import start_logging
from steering.cli.options import DEFAULT_CONFIG, ConfigOption
from steering.cli.signals import signals
from steering.config.config import Config
from steering.config.errors import ConfigError
from steering.config.start_only import CONTROLLER_KEYS, as_started, changed
from steering.config.tls import check_redis_tls
from steering.processes.garbage_collection import collect_seldom
from steering.store.embedded import EmbeddedServer
from steering.store.errors import FormatError, StoreError
from steering.store.store import Store

log = logging.getLogger(__name__)

FIRST_CONTACT_S = 3.0


def controller(
    config_path: ConfigOption = DEFAULT_CONFIG,
    node_socket: Annotated[Path | None, typer.Option(hidden=True)] = None,
    ready_file: Annotated[Path | None, typer.Option(hidden=True)] = None,
    kept_config: KeptConfigOption = None,
) -> None:
    """Run one controller: take reports over HTTP, and plan when it holds the lease.

    Any number can share one Redis. SIGHUP reloads the config.
    """
    collect_seldom()
    source = ConfigSource(config_path, kept_config, answers=False)
    config, outdated = source.start()
    start_logging("controller", config.log)
    for warning in config.api.warnings:
        log.warning("%s", warning)
    certificate = Certificate(config.api.tls) if config.api.tls else None
    with ExitStack() as stack:
        listener = stack.enter_context(bind_api(config.api))
        # `steering up`, which passes a ready file, runs the embedded store itself.
        embedded = (
            None if config.redis or ready_file else stack.enter_context(EmbeddedServer(config.state_dir))
        )
        running = Controller(config, Store.open(config.redis, config.state_dir))
        _make_contact(running)
        signals.defer()
        stack.enter_context(running)
        stack.enter_context(Poller(running))
        stack.enter_context(serving(create_app(running, node_socket), listener, certificate))
        log.info("the API is at %s, with %s", config.api.url, running.store.name)
        for warning in config.warnings:
            log.warning("%s", warning)
        if ready_file:
            ready_file.touch()
        if outdated:
            signals.events.put("reload")
        while (event := signals.wait(0.2)) != "stop":
            if event == "reload":
                with signals.interruptible():
                    _reload(running, source, certificate)
            if embedded:
                embedded.keep_running()


def _make_contact(running: Controller) -> None:
    """Fail if the store is unreachable at the very first start, when a wrong setting is the likely cause.

    A controller that has a saved plan assumes an outage instead, and starts anyway: under `steering up`, its
    exit would end DNS too.
    """
    deadline = time.monotonic() + FIRST_CONTACT_S
    while True:
        try:
            running.mirror.refresh()
        except StoreError as error:
            if running.mirror.view.edition:
                return
            if isinstance(error, FormatError) or time.monotonic() > deadline:
                raise
            time.sleep(0.2)
        else:
            return


def _reload(running: Controller, source: ConfigSource, certificate: Certificate | None) -> None:
    def read_tls_files(config: Config) -> None:
        check_redis_tls(config)
        # Last, since it takes effect at once: nothing after it can fail the reload.
        if certificate and config.api.tls:
            certificate.replace(config.api.tls)

    old, running.reloaded_at = running.config, time.time()
    try:
        new = source.load(read_tls_files)
    except ConfigError as error:
        running.reload_failed = True
        log.error("not reloaded, and the old config stands: %s", error)
        return
    for key in changed(CONTROLLER_KEYS, new, old):
        log.warning("%s has changed, which takes a restart", key)
    running.use(as_started(new, old))
    running.reload_failed = False
    log.info("reloaded %s", old.path)
