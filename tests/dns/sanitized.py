"""Run under AddressSanitizer, beside a build of the compiled path. Prints how many queries that answered."""

import pickle
import socket
import threading
from pathlib import Path

from _compiled import CompiledPath, CompiledTable

from steering.dns import counters
from steering.dns.memory import SharedMemory
from steering.dns.responder import Responder
from steering.dns.udp import ask_for_destinations

table, queries = pickle.loads(Path("input").read_bytes())
memory = SharedMemory.create(2)
path = CompiledPath(CompiledTable(table), memory.blocks[0], memory.buckets)
for index, (packet, source) in enumerate(queries):
    path.answer(packet, source, index * 0x9E3779B97F4A7C15 % 2**64, index // 100)

# Then the threads, while tables are swapped and freed under them.
server, client = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
ask_for_destinations(server, "0.0.0.0")
server.bind(("127.0.0.1", 0))
client.connect(server.getsockname())
client.settimeout(60)
table = table._replace(setup=table.setup._replace(rate_limit=None))
responder = Responder(table, memory.blocks[1], memory.buckets)
threading.Thread(target=path.serve_ordinary, args=[server.fileno()], daemon=True).start()
threading.Thread(target=path.serve_others, args=[server.fileno(), responder], daemon=True).start()
answerable = [bytes(5000)] + [packet for packet, _ in queries if len(packet) >= 12 and packet[2] < 0x80]
for start in range(0, 1600, 80):
    path.install(CompiledTable(pickle.loads(pickle.dumps(table))))
    for packet in answerable[start : start + 80]:
        client.send(packet)
    for _ in range(80):
        client.recv(4096)
print(memory.blocks[0][counters.COMPILED])
