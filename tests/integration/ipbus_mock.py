"""Serves a memory by IPbus 2.0 on loopback, in a process of its own, since uHAL keeps the interpreter lock.

Its arguments are ADDRESS=VALUE. It prints its port, and then ADDRESS=VALUE for each write.
"""

import socket
import struct
import sys
from collections import defaultdict

READ, WRITE = 0, 1  # any other transaction modifies bits


def answer(packet, memory):
    words = (word for (word,) in struct.iter_unpack("<I", packet))
    reply = [next(words)]
    for header in words:
        kind, address = header >> 4 & 15, next(words)
        reply += [header & ~15, *[memory[address]] * (kind != WRITE)]
        if kind != READ:
            memory[address] = next(words) if kind == WRITE else memory[address] & next(words) | next(words)
            print(f"{address}={memory[address]}", flush=True)
    return struct.pack(f"<{len(reply)}I", *reply)


if __name__ == "__main__":
    memory = defaultdict(int, (map(int, pair.split("=")) for pair in sys.argv[1:]))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        print(server.getsockname()[1], flush=True)
        while True:
            packet, client = server.recvfrom(2000)
            server.sendto(answer(packet, memory), client)
