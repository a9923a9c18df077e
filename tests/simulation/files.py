"""A small deployment on disk, and a way to run `steering simulate` on it."""

import json

from typer.testing import CliRunner

from steering.cli.simulate import simulate

CONFIG = """
zones:
  cdn.example.com:
    nameservers: {ns1.cdn.example.com: [192.0.2.53]}
domains:
  a.cdn.example.com: {origin: [203.0.113.10]}
  b.cdn.example.com: {origin: [203.0.113.10]}
caches:
  west: {addresses: [192.0.2.1], capacity: 100}
  east: {addresses: [192.0.2.2], capacity: 100}
groups:
  paris: {networks: [198.51.100.0/25]}
  warsaw: {networks: [198.51.100.128/25]}
latency_file: latency.csv
"""
LATENCY = "group,cache,rtt_ms\nparis,west,10\nparis,east,40\nwarsaw,west,50\nwarsaw,east,20\n"
HEADER = "time,client,domain,object,size\n"


def write(path, text):
    path.write_text(text)
    return path


def write_config(folder):
    write(folder / "latency.csv", LATENCY)
    return write(folder / "steering.yaml", CONFIG)


def invoke(*arguments):
    return CliRunner().invoke(simulate, [str(argument) for argument in arguments], catch_exceptions=False)


def means(*arguments):
    """Each metric's mean, by (case, policy)."""
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return {
        (row["case"], row["policy"]): {key: figures["mean"] for key, figures in row["metrics"].items()}
        for row in json.loads(result.stdout)["results"]
    }
