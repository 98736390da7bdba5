"""The process in which Sail runs. It prints its address, and ends when its input does, and so with the run.

Sail listens only on a TCP port and asks for no token, so any user of the machine could have it read files.
On Linux the port therefore gets a packet filter, which admits only this process's own connections. Clients
come in by a Unix socket, where the kernel tells who they are. Unlike a private network namespace, this needs
no privilege, and leaves Sail able to reach object stores and databases.
"""

import contextlib
import ctypes
import os
import random
import socket
import struct
import sys
import threading
from collections.abc import Iterator

LOOPBACK = "127.0.0.1"
_BLOCK_BYTES = 1 << 20
_PROBE_SECONDS = 0.05
_NAMES_TO_TRY = 100
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
# From linux/filter.h. A filter on a TCP socket sees a packet from its TCP header on.
_SO_ATTACH_FILTER, _SO_DETACH_FILTER = 26, 27
_LOAD_32, _LOAD_16, _SKIP_IF_EQUAL, _KEEP_BYTES = 0x20, 0x28, 0x15, 0x06
_SOURCE_ADDRESS, _SOURCE_PORT, _ALL = 0xFFF00000 + 12, 0, 0xFFFFFFFF


class Gate:
    """Raises OSError, and leaves the port open, where the system cannot filter it."""

    def __init__(self, port: int) -> None:
        self._address = (LOOPBACK, port)
        self._admitted: set[int] = set()
        self._lock = threading.Lock()
        (self._listener,) = (each for each in _own_sockets(self._address) if _listens(each))
        self._filter()
        # Some sandboxes accept a filter and then ignore it.
        with contextlib.suppress(TimeoutError), socket.create_connection(self._address, _PROBE_SECONDS):
            self._listener.setsockopt(socket.SOL_SOCKET, _SO_DETACH_FILTER, 0)
            raise OSError("the filter has no effect")

    def has_strangers(self) -> bool:
        """Whether anyone connected in the moment before the filter. Sail takes up connections in order."""
        with self._connection() as own:
            own.sendall(_HTTP2_GREETING)
            own.recv(1)
            return sum(not _listens(each) for each in _own_sockets(self._address)) > 1

    def serve(self, door: socket.socket) -> None:
        while True:
            threading.Thread(target=self._relay, args=(door.accept()[0],), daemon=True).start()

    def _relay(self, client: socket.socket) -> None:
        with client:
            _, user, _ = struct.unpack("iII", client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
            if user != os.geteuid():
                return
            with self._connection() as server:
                answers = threading.Thread(target=_copy, args=(server, client), daemon=True)
                answers.start()
                _copy(client, server)
                answers.join()

    @contextlib.contextmanager
    def _connection(self) -> Iterator[socket.socket]:
        """Its source port is admitted only while it is bound here, when nobody else can send from it."""
        with socket.socket() as own:
            own.bind((LOOPBACK, 0))
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._admitted.add(port := own.getsockname()[1])
            try:
                self._filter()
                own.connect(self._address)
                yield own
            finally:
                self._admitted.discard(port)
                self._filter()

    def _filter(self) -> None:
        with self._lock:
            # Each step: the operation, the steps to skip if it holds and if not, and its operand.
            steps = [
                (_LOAD_32, 0, 0, _SOURCE_ADDRESS),
                (_SKIP_IF_EQUAL, 1, 0, int.from_bytes(socket.inet_aton(LOOPBACK))),
                (_KEEP_BYTES, 0, 0, 0),
                (_LOAD_16, 0, 0, _SOURCE_PORT),
            ]
            for port in list(self._admitted):
                steps += [(_SKIP_IF_EQUAL, 0, 1, port), (_KEEP_BYTES, 0, 0, _ALL)]
            steps.append((_KEEP_BYTES, 0, 0, 0))
            program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
            pointer = struct.pack("HP", len(steps), ctypes.addressof(program))
            self._listener.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, pointer)


def _own_sockets(address: tuple[str, int]) -> Iterator[socket.socket]:
    """Copies of this process's sockets at that address. Only Linux has this list."""
    seen = set()
    for number in os.listdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            if (name := os.readlink(f"/proc/self/fd/{number}")).startswith("socket:") and name not in seen:
                seen.add(name)
                found = socket.fromfd(int(number), socket.AF_INET, socket.SOCK_STREAM)
                if found.getsockname() == address:
                    yield found


def _listens(each: socket.socket) -> bool:
    return bool(each.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN))


def _copy(source: socket.socket, target: socket.socket) -> None:
    block = memoryview(bytearray(_BLOCK_BYTES))
    with contextlib.suppress(OSError):
        while count := source.recv_into(block):
            target.sendall(block[:count])
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)


def guarded(port: int) -> str:
    """The address for clients: that of the port itself, if it cannot be closed."""
    try:
        gate = Gate(port)
    except (OSError, ValueError):
        return f"{LOOPBACK}:{port}"
    if gate.has_strangers():
        os._exit(1)
    # PySpark takes only host:number, which gRPC reads as the name of a socket that needs no file.
    door = socket.socket(socket.AF_UNIX)
    for number in random.sample(range(1, 1 << 16), _NAMES_TO_TRY):
        with contextlib.suppress(OSError):
            door.bind(f"\0{number}")
            break
    door.listen()
    threading.Thread(target=gate.serve, args=(door,), daemon=True).start()
    return f"unix-abstract:{number}"


def main() -> None:
    from pysail.spark import SparkConnectServer

    # For all that Sail writes or spills.
    os.umask(os.umask(0o077) | 0o007)
    server = SparkConnectServer(LOOPBACK, 0)
    server.start()
    assert server.listening_address
    print(guarded(server.listening_address[1]), flush=True)
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    main()
