"""The app of the soak: a little of everything that holds memory, threads or descriptors."""

import gc
import os
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import tables
from workloads import ORIGIN

from apps import with_rakuda
from apps.shared import Message
from rakuda import Configurator, Request, Response, Upload, responses
from rakuda import middleware as builtin


class PlannedCrash(Exception):
    pass


class Lease:
    """A request service. One that is never cleaned up stays in `leases`."""


leases: set[Lease] = set()
folder = TemporaryDirectory()
Path(folder.name, "large.bin").write_bytes(bytes(8 << 20))


def lend() -> Iterator[Lease]:
    leases.add(lease := Lease())
    try:
        yield lease
    finally:
        leases.discard(lease)


def upload(file: Upload, lease: Lease) -> dict[str, int]:
    return {"size": file.size, "crc": zlib.crc32(file.read())}


def events(lease: Lease) -> Response:
    def ticks() -> Iterator[str]:
        while True:
            yield "tick"
            time.sleep(0.02)

    return responses.sse(ticks())


def export(lease: Lease) -> Response:
    return responses.stream(bytes(1 << 16) for _ in range(128))


def visit(request: Request, name: str) -> Message:
    request.session["name"] = name
    return Message(name)


def crash(lease: Lease) -> None:
    raise PlannedCrash


def state() -> dict[str, int]:
    gc.collect()
    return {"pid": os.getpid(), "blocks": sys.getallocatedblocks(), "leases": len(leases)}


config = Configurator(
    middleware=[
        builtin.RequestId(),
        builtin.AccessLog(),
        builtin.SecurityHeaders(),
        builtin.CORS(origins=[ORIGIN]),
        builtin.Gzip(),
    ]
)
with_rakuda.log_access_to_nowhere()
with_rakuda.declare(config, tables.generate(200))
config.add_service(Lease, lend)
config.post("/upload", upload)
config.get("/events", events)
config.get("/export", export)
config.get("/visit", visit, middleware=[builtin.Sessions("a secret that only the soak uses.")])
config.get("/crash", crash)
config.get("/state", state)
config.add_static("/files", folder.name)
