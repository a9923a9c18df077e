"""`steering up`."""

import logging

from steering.cli.all_in_one import AllInOne
from steering.cli.logs import start_logging
from steering.cli.options import DEFAULT_CONFIG, ConfigOption
from steering.config.load import load_config

log = logging.getLogger(__name__)


def up(config_path: ConfigOption = DEFAULT_CONFIG) -> None:
    """Run DNS, the controller and (unless `redis` is set) the store on this machine.

    A part that dies is started again. SIGHUP reloads the config; SIGTERM or Ctrl-C stops everything
    within 5 s. The log says "ready" once DNS answers and the API listens.
    """
    config = load_config(config_path)
    start_logging("up", config.log)
    supervisor, config = AllInOne(config), config.without_records()
    with supervisor:
        log.info(
            "ready: DNS on %s, API and console at %s", ", ".join(map(str, config.dns.listen)), config.api.url
        )
        while supervisor.watch(0.1):
            pass
    log.info("stopped")
