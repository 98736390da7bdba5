"""The process in which Sail runs. It prints its address, and ends when its input does, and so with the run.

Sail listens only on a TCP port and asks for no token, so any user of the machine could have it read files.
On Linux this process therefore makes a few connections to the port, and then takes the port away. A client
comes in by a Unix socket, where the kernel tells who it is, and is relayed over one of those connections.

A packet filter on the port needs privileges on recent kernels. A private network namespace is often
forbidden too, and would cut Sail off from object stores and databases.
"""

import contextlib
import os
import random
import socket
import struct
import sys
import threading
import time

LOOPBACK = "127.0.0.1"
# A client needs one at the start, and another whenever it has been idle for half an hour.
_CONNECTIONS = 48
_NAMES_TO_TRY = 100
_BLOCK_BYTES = 1 << 20


def main() -> None:
    from pysail.spark import SparkConnectServer

    # For all that Sail writes or spills.
    os.umask(os.umask(0o077) | 0o007)
    server = SparkConnectServer(LOOPBACK, 0)
    server.start()
    assert server.listening_address
    address = f"{LOOPBACK}:{server.listening_address[1]}"
    if sys.platform == "linux" and os.access("/proc/self/fd", os.R_OK):
        address = _open_door(_take_port_away(server.listening_address))
    print(address, flush=True)
    sys.stdin.read()


def _take_port_away(address: tuple[str, int]) -> list[socket.socket]:
    """Gives the only connections that there will ever be."""
    connections = [socket.create_connection(address) for _ in range(_CONNECTIONS)]
    ours = {each.getsockname() for each in connections}
    while not ours <= set(_peers(address).values()):
        time.sleep(0.001)
    (listener,) = (number for number, peer in _peers(address).items() if peer is None)
    # Sail is left waiting on another socket, of which it never hears, and from which it could take nothing.
    with socket.socket(socket.AF_UNIX) as nowhere:
        nowhere.bind("")
        nowhere.listen()
        nowhere.setblocking(False)
        os.dup2(nowhere.fileno(), listener, inheritable=False)
    if set(_peers(address).values()) != ours:
        raise ConnectionError("someone else connected while the port was open")
    return connections


def _peers(address: tuple[str, int]) -> dict[int, tuple[str, int] | None]:
    """For each of this process's descriptors that is a socket at that address: its other end, if any."""
    found = {}
    for number in map(int, os.listdir("/proc/self/fd")):
        with contextlib.suppress(OSError):
            each = socket.socket(fileno=number)
            try:
                if each.getsockname() == address:
                    listens = each.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
                    found[number] = None if listens else each.getpeername()
            finally:
                each.detach()
    return found


def _open_door(connections: list[socket.socket]) -> str:
    """PySpark takes only host:number, which gRPC can read as the name of a Unix socket that has no file."""
    door = socket.socket(socket.AF_UNIX)
    for number in random.sample(range(1, 1 << 16), _NAMES_TO_TRY):
        with contextlib.suppress(OSError):
            door.bind(f"\0{number}")
            break
    door.listen()
    threading.Thread(target=_serve, args=(door, connections), daemon=True).start()
    return f"unix-abstract:{number}"


def _serve(door: socket.socket, connections: list[socket.socket]) -> None:
    while True:
        client = door.accept()[0]
        _, user, _ = struct.unpack("iII", client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
        if user != os.geteuid() or not connections:
            client.close()
            continue
        server = connections.pop()
        server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for ends in ((client, server), (server, client)):
            threading.Thread(target=_copy, args=ends, daemon=True).start()


def _copy(source: socket.socket, target: socket.socket) -> None:
    block = memoryview(bytearray(_BLOCK_BYTES))
    with contextlib.suppress(OSError):
        while count := source.recv_into(block):
            target.sendall(block[:count])
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)


if __name__ == "__main__":
    try:
        main()
    finally:
        # Python's own way out would wait for Sail's threads.
        os._exit(0)
