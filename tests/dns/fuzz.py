"""Feeds the compiled path damaged packets on generated zones, under AddressSanitizer. See `make fuzz`.

Each reply must also equal the responder's.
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
from ipaddress import ip_address
from itertools import count
from pathlib import Path
from queue import Queue
from tempfile import TemporaryDirectory

import steering.dns.compiled
from steering.dns import counters
from steering.dns.node.memory import SharedMemory
from steering.dns.node.reception import Reception
from steering.dns.node.udp import ask_for_destinations, serve_others
from steering.dns.responder import Responder
from tests.dns.in_process import Desk, compiled_module
from tests.dns.packets import packets
from tests.dns.worlds import generate_table


def sanitizer():
    """Its library, or None if the compiler has none."""
    found = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    return found if Path(found).is_absolute() else None


def build(folder):
    source, translated = Path(steering.dns.compiled.__file__).with_name("path.pyx"), folder / "path.c"
    subprocess.run([sys.executable, "-m", "cython", source, "-o", translated], check=True)
    flags = ["-shared", "-fPIC", "-fwrapv", "-fsanitize=address", f"-I{sysconfig.get_path('include')}"]
    subprocess.run(["gcc", *flags, translated, "-o", folder / "path.so"], check=True)


def feed(table, queries):
    """Whole, cut short, and as a stream. Returns the numbers of packets and of compiled replies."""
    reference, compiled = Desk(table, "python"), Desk(table, "compiled")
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
    module, memory = compiled_module(), SharedMemory.create(2)
    table = table._replace(setup=table.setup._replace(rate_limit=None, proxies=()))
    path = module.CompiledUdp(
        module.CompiledTable(table), memory.blocks[0], memory.buckets, memory.signatures
    )
    server, client = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
    ask_for_destinations(server, "0.0.0.0")
    server.bind(("127.0.0.1", 0))
    client.connect(server.getsockname())
    client.settimeout(60)
    responder, descriptor = (
        Responder(table, memory.blocks[1], memory.buckets, memory.signatures),
        server.detach(),
    )
    threading.Thread(target=path.serve_ordinary, args=[descriptor], daemon=True).start()
    threading.Thread(
        target=serve_others, args=[path, descriptor, Reception(responder, Queue(), None)], daemon=True
    ).start()
    answerable = [bytes(5000)] + [packet for packet, _ in queries if len(packet) >= 12 and packet[2] < 0x80]
    for start in range(0, 1600, 40):
        path.install(module.CompiledTable(pickle.loads(pickle.dumps(table))))
        for packet in answerable[start : start + 40]:
            client.send(packet)
        for _ in range(40):
            client.recv(4096)


def fuzz(folder, first_seed, seconds):
    steering.dns.compiled.__path__.insert(0, str(folder))
    assert b"__asan_report_load1" in Path(compiled_module().__file__).read_bytes()
    deadline, fed, answered = time.monotonic() + seconds, 0, 0
    for seed in count(first_seed):
        table, names = generate_table(seed, folder)
        queries = list(packets(3000, seed, names=names))
        (folder / "seed").write_text(str(seed))
        more = feed(table, queries)
        fed, answered = fed + more[0], answered + more[1]
        if seed == first_seed:
            feed_threads(table, queries)
        if time.monotonic() > deadline:
            print(f"{answered} of {fed} packets got compiled replies, seeds {first_seed} to {seed}")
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
