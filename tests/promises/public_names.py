"""Every name that a script, a config or a dashboard may rely on, as a set of (place, name)."""

import json
import os
import subprocess
import sys
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.promises.release import DEMAND, put_to_work
from tests.support.machine import free_port
from tests.support.processes import run_steering
from tests.support.site import VIDEO

READS = (
    "/v1/plan",
    "/v1/caches",
    "/v1/caches/fra-1/catalog",
    "/v1/history",
    "/v1/overview",
    "/v1/topology",
    "/v1/traffic",
    f"/v1/explain?domain={VIDEO}&client=198.51.100.1",
    "/v1/tokens/caches/fra-1",
    "/v1/tokens/read-only",
    "/healthz",
    "/readyz",
)
DEMO_CACHES = ("ams-1", "mad-1")
COMMANDS = (
    "check",
    "status",
    "history",
    f"explain {VIDEO} --group berlin",
    "what-if --lose fra-1 --each-cache",
    "token fra-1",
    "token fra-1 --revoke",
    "restore mil-1",
    "drain mil-1",
)


def declared_names(env):
    """Commands, flags, config keys and variables."""
    script = [sys.executable, "-P", Path(__file__).with_name("declared.py")]
    found = json.loads(subprocess.check_output(script, env=os.environ | env))
    return {(place, name) for place, names in found for name in names}


def served_names(site):
    """Routes, JSON keys and metrics, from a new site whose controller and node really run."""
    site.start("controller")
    site.start("dns")
    put_to_work(site)
    for group in DEMAND:
        site.answer(group)
    chosen = {name for section in ("caches", "groups", "domains") for name in site.config[section]}
    found = {*_routes(site.get("/openapi.json"))}
    for place, value in (*_replies(site), *_outputs(site)):
        found |= {*_keys(value, f"{place} ", chosen | {"default", *DEMO_CACHES})}
    for part, port in (("controller", site.api_port), ("node", site.metrics_port)):
        page = site.api.get(f"http://127.0.0.1:{port}/metrics").text
        samples = [sample for family in text_string_to_metric_families(page) for sample in family.samples]
        for name, labels, *_ in samples:
            found.add((f"metrics {part}", name + (f"{{{','.join(sorted(labels))}}}" if labels else "")))
    return found


def _replies(site):
    for path in READS:
        yield f"reply GET {path.partition('?')[0]}", site.api.get(path).raise_for_status().json()
    yield "reply POST /v1/reports", site.report("mil-1").json()
    yield "reply 422", site.api.post("/v1/reports", json={"cache": "mil-1", "load": -1}).json()


def _outputs(site):
    """Those of the commands that ask a controller are its replies, and so stand for those too."""
    table = site.path.with_name("demand.csv")
    table.write_text(f"group,domain,load\nberlin,{VIDEO},1300\n")
    for words in (*map(str.split, COMMANDS), ["plan", "--demand", table]):
        yield f"json {words[0]}", json.loads(_printed(site.run(*words, "--json")))
    simulation = run_steering(
        "simulate", "cdn-surge", "--seeds", 1, "--policy", "closest", "--json", env=site.env
    )
    yield "json simulate", json.loads(_printed(simulation))
    ports = [f"--{part}-listen=127.0.0.1:{free_port()}" for part in ("dns", "api")]
    demo = run_steering("demo", *ports, "--duration", 0, "--json", env=site.env)
    yield "json demo", json.loads(_printed(demo).splitlines()[0])


def _printed(result):
    assert result.returncode == 0, result.stderr
    return result.stdout


def _keys(value, path, chosen):
    """`chosen` are the names that come from the config, which stand as `*`."""
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]", chosen)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key not in chosen:
                yield path.strip(), key
            yield from _keys(item, f"{path}.{'*' if key in chosen else key}", chosen)


def _routes(openapi):
    def fields(schema, path):
        if "$ref" in schema:
            schema = openapi["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for name, field in schema.get("properties", {}).items():
            yield path.strip(), name
            yield from fields(field, f"{path}.{name}")
        for option in schema.get("anyOf", ()):
            yield from fields(option, path)
        for keyword, step in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(schema.get(keyword), dict):
                yield from fields(schema[keyword], path + step)

    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            verb = method.upper()
            yield f"route {path}", verb
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "query":
                    yield f"route {path}", f"{verb}?{parameter['name']}"
            # A schema also has the keys of lists that happen to be empty in the replies.
            parts = {
                "body": operation.get("requestBody", {}),
                "schema": operation["responses"].get("200", {}),
            }
            for kind, part in parts.items():
                schema = part.get("content", {}).get("application/json", {}).get("schema", {})
                yield from fields(schema, f"{kind} {verb} {path} ")


def write_names(path, names):
    places = sorted({place for place, _ in names})
    path.write_text("".join(f"{p}: {' '.join(sorted(n for q, n in names if q == p))}\n" for p in places))


def read_names(path):
    lines = (line.rpartition(": ") for line in path.read_text().splitlines())
    return {(place, name) for place, _, names in lines for name in names.split()}
