"""Ten times the requests that the server can take, from clients that do not wait for each other."""

import asyncio
import time
from collections import Counter

from apps.loaded import WAIT
from processes import LOOPBACK, ServerProcess, raw_head
from report import Report, number, progress
from workloads import WrongAnswer

from rakuda.server.sockets import make_room_for

THREADS = 8
CAPACITY = THREADS / WAIT  # requests a second
SECONDS = 6
PATIENCE = 1.5  # of a client, in seconds
POSTS, POST_SIZE = 1000, 400_000
SETTINGS = {"The defaults": [], "`--queue-timeout 1`": ["--queue-timeout", "1"]}


def run(options):
    make_room_for(4096)  # for the clients' sockets
    report, found = Report("rakuda", "waitress"), {}
    for name, flags in SETTINGS.items():
        progress(f"overload: {name}")
        found[name] = {}
        for scene in _flood, _abandoned_posts:
            command = f"-m rakuda serve apps.loaded:config --threads {THREADS} --port PORT"
            with ServerProcess(*command.split(), *flags, "--shutdown-timeout", "0") as server:
                found[name] |= asyncio.run(scene(server))
    _, served, *_, halfway, end, after, _ = found["`--queue-timeout 1`"].values()
    report.verdict("Under overload, 80% of the usual successes", served >= 0.8 * CAPACITY)
    report.verdict("Under overload, flat memory", end - halfway < 4)
    report.verdict("After overload, an answer at once", after < 1000 * WAIT)
    report.text(
        f"{THREADS} threads run a view that waits {1000 * WAIT:g} ms. The overload is "
        f"{10 * CAPACITY:g} requests a second for {SECONDS} s, and a client gives up after "
        f"{PATIENCE:g} s."
    )
    rows = [[key, *(number(each[key]) for each in found.values())] for key in found[name]]
    report.table(["", *SETTINGS], rows)
    return report


async def _flood(server):
    usual = await _offer(server, CAPACITY, 3)
    memory = []
    load = asyncio.create_task(_offer(server, 10 * CAPACITY, SECONDS))
    for _ in range(2):
        await asyncio.sleep(SECONDS / 2)
        memory.append(_memory(server))
    await asyncio.sleep(1)
    began = time.monotonic()
    if await _ask(server, raw_head("GET /health"), 120) != 204:
        raise WrongAnswer("the server, after the overload")
    waited, answers = time.monotonic() - began, await load
    return {
        "Successes a second, at capacity": usual[204] / 3,
        "Successes a second, under overload": answers[204] / SECONDS,
        "503s a second": answers[503] / SECONDS,
        "Clients that gave up, a second": answers[None] / SECONDS,
        "Memory halfway, MiB": memory[0],
        "Memory at the end, MiB": memory[1],
        "A request one second after the end, ms": 1000 * waited,
    }


async def _abandoned_posts(server):
    request, peak = raw_head("POST /save", f"Content-Length: {POST_SIZE}") + bytes(POST_SIZE), 0
    for _ in range(POSTS):
        _, writer = await asyncio.open_connection(LOOPBACK, server.port)
        writer.write(request)
        writer.close()
        await writer.wait_closed()
        peak = max(peak, _memory(server))
    return {f"Most memory with {POSTS:,} abandoned POSTs of {POST_SIZE // 1000} kB, MiB": peak}


async def _offer(server, rate, seconds):
    """How often each status came while the load lasted. None counts the clients that gave up."""
    began, asked = time.monotonic(), []
    for index in range(round(rate * seconds)):
        await asyncio.sleep(began + index / rate - time.monotonic())
        asked.append(asyncio.create_task(_ask(server, raw_head("GET /wait"), PATIENCE)))
    answers = Counter(each.result() for each in asked if each.done())
    await asyncio.gather(*asked)
    return answers


async def _ask(server, request, patience):
    try:
        async with asyncio.timeout(patience):
            reader, writer = await asyncio.open_connection(LOOPBACK, server.port)
            try:
                writer.write(request)
                return int((await reader.readuntil(b"\r\n\r\n"))[9:12])
            finally:
                writer.close()
    except TimeoutError:
        return None


def _memory(server):
    return server.process.memory_info().rss / 2**20
