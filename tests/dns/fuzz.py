"""Feeds the compiled parts damaged packets and zone files, under AddressSanitizer. See `make fuzz`.

Each reply must also equal the responder's, and each zone what dnspython makes of it.
"""

import argparse
import os
import pickle
import random
import socket
import subprocess
import sys
import sysconfig
import threading
import time
from importlib import import_module
from ipaddress import ip_address
from itertools import count
from pathlib import Path
from queue import Queue
from tempfile import TemporaryDirectory

import steering.config.zones
import steering.dns.compiled
from steering.dns import counters
from steering.dns.node.memory import SharedMemory
from steering.dns.node.reception import Reception, Updates
from steering.dns.node.udp import ask_for_destinations, serve_lane
from steering.dns.responder import Responder
from tests.config.zone_texts import assert_readers_agree, damaged, zone_text
from tests.dns.in_process import compiled_module, twin_desks
from tests.dns.packets import packets
from tests.dns.worlds import generate_table

COMPILED = {steering.dns.compiled: "path", steering.config.zones: "compiled"}


def sanitizer():
    """Its library, or None if the compiler has none."""
    found = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    return found if Path(found).is_absolute() else None


def build(folder):
    flags = ["-shared", "-fPIC", "-fwrapv", "-fsanitize=address", f"-I{sysconfig.get_path('include')}"]
    for package, name in COMPILED.items():
        source, translated = Path(package.__file__).with_name(f"{name}.pyx"), folder / f"{name}.c"
        subprocess.run([sys.executable, "-m", "cython", source, "-o", translated], check=True)
        subprocess.run(["gcc", *flags, translated, "-o", folder / f"{name}.so"], check=True)


def feed(table, queries):
    """Whole, cut short, and as a stream. Returns the numbers of packets and of compiled replies."""
    reference, compiled = twin_desks(table)
    queries = queries + [
        (packet[:size], source) for packet, source in queries[:20] for size in range(len(packet))
    ]
    for index, (packet, source) in enumerate(queries):
        reference.now = compiled.now = reference.now + (index % 100 == 0)
        asked = packet, source, index % 4 == 0
        assert compiled.exchange(*asked) == reference.exchange(*asked), (packet.hex(), source)
    module, memory = compiled_module(), SharedMemory.create(1)
    path = module.CompiledPath(
        module.CompiledTable(table), memory.blocks[0], memory.buckets, memory.signatures
    )
    for start in range(0, len(queries), 10):
        stream = b"".join(len(packet).to_bytes(2) + packet for packet, _ in queries[start : start + 3])
        path.answer_stream(bytearray(stream * 100)[: 37 * start], ip_address(queries[start][1]).packed, 53)
    return len(queries), compiled.counts[counters.COMPILED]


def feed_threads(table, queries):
    """Through a socket, while tables are swapped and freed under the threads."""
    module, memory = compiled_module(), SharedMemory.create(4)
    table = table._replace(setup=table.setup._replace(rate_limit=None, proxies=()))
    lanes, shared = tuple(module.Lane(512) for _ in range(3)), (memory.buckets, memory.signatures)
    signer, *responders = (Responder(table, block, *shared) for block in memory.blocks[1:])
    paths = [
        module.CompiledUdp(lanes, module.CompiledTable(table), counts, *shared, -1, sign)
        for counts, sign in ((memory.blocks[0], None), (signer.counts, signer.sign))
    ]
    server, client = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
    ask_for_destinations(server, "0.0.0.0")
    server.bind(("127.0.0.1", 0))
    client.connect(server.getsockname())
    client.settimeout(60)
    threading.Thread(target=paths[0].serve_ordinary, args=[server.detach()], daemon=True).start()
    threading.Thread(target=paths[1].serve_signing, daemon=True).start()
    for lane, responder in zip(lanes[1:], responders, strict=True):
        reception = Reception(responder, Updates(Queue(), {}), None)
        threading.Thread(
            target=serve_lane, args=[lane.next, module.send_reply, reception], daemon=True
        ).start()
    answerable = [bytes(5000)] + [packet for packet, _ in queries if len(packet) >= 12 and packet[2] < 0x80]
    for start in range(0, 1600, 40):
        for path in paths:
            path.install(module.CompiledTable(pickle.loads(pickle.dumps(table))))
        for packet in answerable[start : start + 40]:
            client.send(packet)
        for _ in range(40):
            client.recv(4096)


def fuzz(folder, first_seed, seconds):
    for package, name in COMPILED.items():
        package.__path__.insert(0, str(folder))
        assert (
            b"__asan_report_load1" in Path(import_module(f"{package.__name__}.{name}").__file__).read_bytes()
        )
    deadline, fed, answered = time.monotonic() + seconds, 0, 0
    for seed in count(first_seed):
        table, names = generate_table(seed, folder)
        queries = list(packets(3000, seed, names=names))
        (folder / "seed").write_text(str(seed))
        more = feed(table, queries)
        fed, answered = fed + more[0], answered + more[1]
        for number in range(100):
            assert_readers_agree(damaged(zone_text(100 * seed + number, odd=True), number))
        if seed == first_seed:
            feed_threads(table, queries)
        if time.monotonic() > deadline:
            print(f"{answered} of {fed} packets got compiled replies, seeds {first_seed} to {seed}")
            print(f"{100 * (seed - first_seed + 1)} damaged zone files were read alike by both readers")
            return


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--seed", type=int, default=random.randrange(10**9), help="the first zone's")
    parser.add_argument("--built", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.built:
        fuzz(options.built, options.seed, 60 * options.minutes)
        return
    runtime = sanitizer() or sys.exit("needs AddressSanitizer: install the package libasan")
    env = os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    with TemporaryDirectory() as folder:
        build(Path(folder))
        (seed := Path(folder, "seed")).write_text(str(options.seed))
        settings = [f"--minutes={options.minutes}", f"--seed={options.seed}", f"--built={folder}"]
        if subprocess.run([sys.executable, "-m", "tests.dns.fuzz", *settings], env=env).returncode:
            sys.exit(f"failed; to see it again: make fuzz ARGS=--seed={seed.read_text()}")


if __name__ == "__main__":
    main()
