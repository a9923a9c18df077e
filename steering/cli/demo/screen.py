"""What the demo shows."""

from collections import Counter
from typing import Any

from rich.console import Group
from rich.text import Text

from steering.cli.demo.simulated_fleet import Traffic
from steering.cli.demo.story import SHOWN_FLOW, SHOWN_GROUPS, SUBNETS, Scene
from steering.cli.output import STATE_STYLES, number, percent, table
from steering.config.config import Config
from steering.config.sections.control import reachable

BAR_WIDTH = 20


def invitation(config: Config) -> str:
    server, api = reachable(config.dns.listen[0]), config.api.url
    curl = 'curl -H "Authorization: Bearer $STEERING_API_TOKEN"' if config.api.token else "curl"
    return f"""\
steering is running, until Ctrl-C. The console is at {api}/
Try, in another terminal:

  dig @{server.host} -p {server.port} {SHOWN_FLOW.domain} +subnet={SUBNETS[SHOWN_FLOW.group]}/24 +short
  {curl} '{api}/v1/plan?group={SHOWN_FLOW.group}'
  {curl} -X PUT {api}/v1/caches/ams-1/drain
  {curl} -X DELETE {api}/v1/caches/ams-1/drain
"""


def frame(scene: Scene, traffic: Traffic, caches: dict[str, Any]) -> Group:
    rows = table("cache", "state", "load against capacity", "load", "used", "hits", left=3)
    for name, cache in caches.items():
        load = traffic.loads[name]
        used = load / cache["capacity"]
        filled = min(BAR_WIDTH, round(used * BAR_WIDTH))
        colour = "red" if used > 1 or name == scene.dead else "yellow" if used > 0.8 else "green"
        rows.add_row(
            name,
            Text(cache["state"], STATE_STYLES[cache["state"]]),
            Text.assemble(("█" * filled, colour), ("·" * (BAR_WIDTH - filled), "dim")),
            number(load),
            percent(used, 0),
            percent(cache["hit_ratio"], 0),
        )
    rows.add_row("origin", "", "", number(traffic.to_origin), "", "")
    answers = (
        f"  {group.capitalize()}, {note}: {_counted(traffic.shown_answers[group])}\n"
        for group, note in SHOWN_GROUPS.items()
    )
    return Group(
        Text.assemble((f"{scene.name.capitalize()}. ", "bold"), scene.caption),
        Text(),
        rows,
        Text(),
        Text("".join(["The addresses that DNS gives out for video in\n", *answers])),
    )


def _counted(answer: list[str]) -> str:
    return ", ".join(f"{count} × {name}" for name, count in sorted(Counter(answer).items()))
