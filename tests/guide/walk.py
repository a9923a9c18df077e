"""Follows docs/guide.md, block by block. Only `test_guide.py` runs it."""

import json
import re
import socket
import ssl
import sys
from collections import Counter
from pathlib import Path

import dns.flags
import dns.message
import dns.query

from tests.guide.stand_ins import CACHES, CONTROL, DIRECTORY, ORIGIN, RESOLVER, VIEWER, World
from tests.manual.pages import DOCS, blocks
from tests.support.machine import wait_for
from tests.support.processes import spawning

PUBLIC_NAME = "www.example.com"


class Guide:
    def __init__(self):
        self.blocks = [text for _, text in blocks(DOCS / "guide.md")]

    def next(self, start):
        """The next block, which must start with these words."""
        block = self.blocks.pop(0)
        assert block.startswith(start), block
        return block


def validated_addresses():
    query = dns.message.make_query(PUBLIC_NAME, "A", want_dnssec=True)
    reply = dns.query.udp(query, RESOLVER, timeout=30)
    assert reply.flags & dns.flags.AD, reply
    return {record.address for record in reply.resolve_chaining().answer}


def states(world):
    status = json.loads(world.run(CONTROL, ". ./secrets.env; steering status --json"))
    return [cache["state"] for cache in status["caches"].values()]


def served_segments(world, cache):
    rows = (
        line.split("\t") for line in (world.site(cache) / "nginx/logs/access.log").read_text().splitlines()
    )
    return [row[8] for row in rows if row[8].endswith(".ts") and row[6] == "client"]


def shown_certificate(world, cache):
    context = ssl.create_default_context(cafile=world.trusted)
    with context.wrap_socket(socket.create_connection((cache, 443), 30), server_hostname=PUBLIC_NAME) as tls:
        return ssl.DER_cert_to_PEM_cert(tls.getpeercert(binary_form=True))


def set_up(world, guide):
    guide.next("# On every machine")  # What it installs is here already.
    ds = world.run(CONTROL, guide.next("# On the control machine")).splitlines()[-1]
    wait_for(lambda: states(world), "steering up", ignoring=AssertionError)
    world.publish_parent(f"{guide.next('cdn.example.com.')}{ds}\n")
    look_up = guide.next("# On your own computer")
    wait_for(lambda: world.run(VIEWER, look_up), "the delegation", ignoring=AssertionError)

    world.run(CONTROL, re.sub(r"https://acme\S+", DIRECTORY, guide.next("# On the control machine")))
    world.run(ORIGIN, guide.next("# On the origin"))
    world.run(CONTROL, guide.next("# On the control machine"))
    on_each = guide.next("# On each cache")
    for cache in CACHES:
        world.run(cache, on_each)
        log = world.site(cache) / "agent.log"
        wait_for(lambda log=log: "took the first report" in log.read_text(), "a report", ignoring=OSError)
    wait_for(lambda: states(world) == ["up"] * 3 and validated_addresses() <= set(CACHES), "the caches")
    curl = guide.next("# On your own computer")
    wait_for(lambda: "x-cache: HIT" in world.run(VIEWER, curl), "a hit", ignoring=AssertionError)
    assert "confirmed by 3 caches" in world.run(CONTROL, guide.next("# On the control machine"))
    assert world.run(VIEWER, f"curl -sS https://{PUBLIC_NAME}/hello.txt") == "hello again\n"


def watch_and_kill(world, guide):
    """Returns the cache that it has killed."""
    world.run(ORIGIN, guide.next("# On the origin"))
    player = world.start(
        VIEWER, guide.next("# On your own computer").replace("ffplay", "tee seen.ts | ffplay")
    )
    wait_for(lambda: sum(len(served_segments(world, cache)) for cache in CACHES) >= 4, "playback")
    in_use = max(CACHES, key=lambda cache: served_segments(world, cache)[-1:])
    world.run(in_use, guide.next("# On the cache in use"))
    assert player.popen.wait(200) == 0, player.log

    public = world.site(ORIGIN) / "public"
    playlist = (public / "live.m3u8").read_text()
    segments = re.findall(r"^\w+\.ts$", playlist, re.MULTILINE)
    assert playlist.endswith("#EXT-X-ENDLIST\n") and len(segments) == 30, playlist
    broadcast = b"".join((public / name).read_bytes() for name in segments)
    assert (world.site(VIEWER) / "seen.ts").read_bytes() == broadcast, player.log
    # ffplay's clock, which starts at 1.4 s in MPEG-TS.
    assert max(map(float, re.findall(r"([\d.]+) M-V", player.log))) > 60, player.log
    assert f"/{segments[-1]}" in (path for c in CACHES if c != in_use for path in served_segments(world, c))
    assert in_use not in validated_addresses()
    assert Counter(states(world)) == {"up": 2, "down": 1}
    return in_use


def check_peers_and_renew(world, living):
    assert any("\tpeer\t" in (world.site(cache) / "nginx/logs/access.log").read_text() for cache in living)
    before = shown_certificate(world, living[0])
    cron_job = (world.folder / "cron.d/certify").read_text().partition(" root ")[2].strip()
    world.run(CONTROL, f"{cron_job} --days 9999 --no-random-sleep")
    for cache in living:
        wait_for(lambda cache=cache: shown_certificate(world, cache) != before, "a renewal", ignoring=OSError)


def main(folder):
    with spawning(folder) as spawn:
        world, guide = World(folder, spawn), Guide()
        world.start_authority()
        set_up(world, guide)
        killed = watch_and_kill(world, guide)
        assert guide.blocks == []
        check_peers_and_renew(world, [cache for cache in CACHES if cache != killed])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
