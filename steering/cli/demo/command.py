"""`steering demo`."""

import json
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from dns.exception import DNSException
from pydantic import TypeAdapter
from rich.live import Live

from steering.cli.all_in_one import AllInOne, scratch_folder
from steering.cli.api_client import ApiClient, ApiError
from steering.cli.demo.screen import frame, invitation
from steering.cli.demo.simulated_fleet import Fleet, Traffic
from steering.cli.demo.story import SHOWN_FLOW, Scene, scene_at
from steering.cli.logs import start_logging
from steering.cli.options import parse_option
from steering.cli.output import console
from steering.config.config import Config
from steering.config.load import load_config
from steering.config.sections.values import HostPort

STEP_S = 0.5
PLAIN_FRAME_S = 4.0
"""Between tables, where the output is not a terminal."""
_INHERITED = ("STEERING_DNS_LISTEN", "STEERING_API_LISTEN", "STEERING_API_TOKEN")


def demo(
    dns_listen: Annotated[
        str | None, typer.Option(metavar="ADDRESS:PORT", help="For DNS.", show_default="127.0.0.1:5300")
    ] = None,
    api_listen: Annotated[
        str | None, typer.Option(metavar="ADDRESS:PORT", help="For the API.", show_default="127.0.0.1:8053")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="Stop after this long.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each step.")] = False,
) -> None:
    """Run everything with a simulated fleet, and watch a surge, a failure and a drain. Needs no files."""
    # Checked here, since the config's own error would name a variable that the user never set.
    for option, text in (("--dns-listen", dns_listen), ("--api-listen", api_listen)):
        if text:
            parse_option(option, text, TypeAdapter(HostPort).validate_python)
    with scratch_folder() as folder:
        # Other settings, above all a real Redis, must not leak into the demo.
        environ = {k: v for k, v in os.environ.items() if not k.startswith("STEERING_") or k in _INHERITED}
        chosen = {
            "STEERING_STATE_DIR": folder,
            "STEERING_DNS_LISTEN": dns_listen,
            "STEERING_API_LISTEN": api_listen,
        }
        environ |= {name: value for name, value in chosen.items() if value}
        config = load_config(Path(__file__).with_name("steering.yaml"), environ)
        start_logging("demo", config.log)
        with AllInOne(config, environ) as supervisor:
            steps = _steps(config, supervisor, math.inf if duration is None else duration)
            if as_json:
                for seconds, scene, traffic, caches in steps:
                    line = {
                        "seconds": seconds,
                        "scene": scene.name,
                        "origin_load": traffic.to_origin,
                        "caches": caches,
                    }
                    print(json.dumps(line), flush=True)
            else:
                _show(config, steps)


Step = tuple[float, Scene, Traffic, dict[str, Any]]


def _steps(config: Config, supervisor: AllInOne, duration: float) -> Iterator[Step]:
    """The story starts once the shown flow is split, so the controller has seen the demand."""
    api = ApiClient(config.api.url, config.api.token.get_secret_value() if config.api.token else None)
    fleet = Fleet(config, api)
    began: float | None = None
    while supervisor.watch(STEP_S):
        seconds = 0.0 if began is None else time.monotonic() - began
        if seconds > duration:
            return
        scene = scene_at(seconds)
        try:
            traffic = fleet.step(scene)
            caches = api.get("/v1/caches")["caches"]
        except (ApiError, DNSException, OSError):
            continue  # The supervisor is starting that part again.
        if began is None and len(set(traffic.shown_answers[SHOWN_FLOW.group])) > 1:
            began = time.monotonic()
        if began is not None:
            yield seconds, scene, traffic, caches


def _show(config: Config, steps: Iterator[Step]) -> None:
    live = Live(console=console, auto_refresh=False)
    next_frame = 0.0
    try:
        for index, (seconds, scene, traffic, caches) in enumerate(steps):
            if index == 0:
                print(invitation(config), flush=True)
            if console.is_terminal:
                live.start()
                live.update(frame(scene, traffic, caches), refresh=True)
            elif seconds >= next_frame:
                console.print(frame(scene, traffic, caches))
                next_frame += PLAIN_FRAME_S
    finally:
        live.stop()
