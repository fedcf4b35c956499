"""A TCP download of known bytes, to run inside namespaces: `serve ADDRESS BYTES`, `fetch ADDRESS PORT FILE`."""

import random
import socket
import sys
from pathlib import Path

_PATIENCE_S = 200


def content(size_bytes):
    return random.Random(1).randbytes(size_bytes)


def serve(address, size_bytes):
    with socket.create_server((address, 0)) as server:
        print(server.getsockname()[1], flush=True)
        with server.accept()[0] as connection:
            connection.sendall(content(int(size_bytes)))


def fetch(address, port, path):
    with socket.create_connection((address, int(port))) as connection, Path(path).open("wb", buffering=0) as file:
        while chunk := connection.recv(1 << 16):
            file.write(chunk)


if __name__ == "__main__":
    socket.setdefaulttimeout(_PATIENCE_S)
    {"serve": serve, "fetch": fetch}[sys.argv[1]](*sys.argv[2:])
