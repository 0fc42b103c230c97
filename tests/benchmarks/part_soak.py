"""Mixed and broken traffic against `rakuda serve`, which must neither fail nor grow."""

import json
import re
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPException
from typing import NamedTuple

import psutil
from processes import LOOPBACK, TIMEOUT, ServerProcess
from report import Report, progress
from soak_traffic import KINDS, Client
from workloads import Call, WrongAnswer

CLIENTS = 6
STAGES = 10
SIGHUP_STAGE, KILL_STAGE = 0, 1  # with workers; the others' growth is counted after these
WARM_UP_STAGES = 5  # bounded caches and the allocator's arenas fill up in these
SETTLING_SECONDS = 10
MAX_FAULTS = 20
MIN_RATE = 100  # requests a second; this bounds the run in time
MAX_MEMORY_GROWTH = 8  # MiB
MAX_BLOCK_GROWTH = 2000


class State(NamedTuple):
    memory: float
    blocks: int
    threads: int
    descriptors: int
    leases: int


class Soak:
    def __init__(self, server, requests, workers):
        self.server = server
        self.workers = workers
        self.lost = 0  # with the killed worker
        self._may_lose = False
        self.counts = Counter()
        self.faults = []
        self._deadline = time.monotonic() + 120 + requests / MIN_RATE
        self._stopping = threading.Event()

    def stage(self, index, requests):
        seeds = range(index * CLIENTS, (index + 1) * CLIENTS)
        self._may_lose = False
        with ThreadPoolExecutor(CLIENTS) as pool:
            try:
                results = pool.map(self._send, seeds, _shares(requests, CLIENTS))
                if self.workers > 1 and index in (SIGHUP_STAGE, KILL_STAGE):
                    self._disturb(index)
                for counts in results:
                    self.counts += counts
            except BaseException:
                self._stopping.set()
                raise
        if self._stopping.is_set():
            raise WrongAnswer("the soak, which stopped early:\n" + "\n".join(self.faults))

    def _disturb(self, stage):
        """While the clients send. Returns once the workers that end have been replaced."""
        time.sleep(0.5)
        ending = self.server.workers()
        if stage == SIGHUP_STAGE:
            self.server.process.send_signal(signal.SIGHUP)
        else:
            self._may_lose, ending = True, [max(ending, key=lambda each: each.num_fds())]
            ending[0].kill()
        if psutil.wait_procs(ending, TIMEOUT)[1]:
            raise WrongAnswer("the soak: a worker did not end.")

    def _send(self, seed, requests):
        counts = Counter()
        with closing(Client(self.server, seed)) as client:
            for _ in range(requests):
                if self._stopping.is_set():
                    break
                kind = client.choose()
                counts[kind] += 1
                try:
                    counts[KINDS[kind][1](client)] += 1
                except (WrongAnswer, HTTPException, OSError) as error:
                    if self._may_lose and not isinstance(error, WrongAnswer):
                        self.lost += 1
                    else:
                        self.faults.append(f"{kind}: {type(error).__name__}: {error}")
                    client.close()  # it connects again
                if time.monotonic() > self._deadline:
                    self.faults.append(f"Fewer than {MIN_RATE} requests a second were answered.")
                    self._stopping.set()
                if len(self.faults) >= MAX_FAULTS:
                    self._stopping.set()
        return counts

    def state(self):
        """Summed over the workers, which are asked until each has answered."""
        found, deadline = {}, time.monotonic() + TIMEOUT
        while len(found) < self.workers:
            if time.monotonic() > deadline:
                raise WrongAnswer("the soak: a worker takes no requests.")
            with ThreadPoolExecutor(self.workers) as pool:
                for answer in pool.map(self.server.answer, [Call("GET", "/state")] * self.workers):
                    inside = json.loads(answer[2])
                    found[psutil.Process(inside["pid"])] = inside
        time.sleep(0.2)  # for the server to close those connections
        states = [
            (p.memory_info().rss / 2**20, x["blocks"], p.num_threads(), p.num_fds(), x["leases"])
            for p, x in found.items()
        ]
        return State(*map(sum, zip(*states, strict=True)))

    def settled_state(self, idle):
        """The state once the server has let go of its clients, or has had the time to."""
        deadline = time.monotonic() + SETTLING_SECONDS
        while _holds_more(self.state(), idle) and time.monotonic() < deadline:
            pass
        return self.state()


def _shares(total, parts):
    return [total // parts + (index < total % parts) for index in range(parts)]


def _holds_more(state, idle):
    return state.threads > idle.threads or state.descriptors > idle.descriptors or state.leases


def run(options):
    report = Report("rakuda", "waitress")
    command = ["-m", "rakuda", "serve", "apps.soaked:config", "--host", LOOPBACK, "--port", "PORT"]
    if options.workers > 1:
        command += ["--workers", str(options.workers)]
    with ServerProcess(*command) as server:
        soak, began, sent = Soak(server, options.requests, options.workers), time.monotonic(), 0
        states = [(0, idle := soak.state())]
        for index, requests in enumerate(_shares(options.requests, STAGES)):
            soak.stage(index, requests)
            sent += requests
            states.append((sent, soak.settled_state(idle)))
            memory = states[-1][1].memory
            progress(f"soak: {sent:,} sent, {len(soak.faults)} faults, {memory:.1f} MiB")
        seconds = time.monotonic() - began
        exit_code = server.stop()
        errors = _unplanned_errors(server.output())
    for fault in [*soak.faults, *errors[:MAX_FAULTS]]:
        progress(fault)
    text = f"{sent:,} requests from {CLIENTS} clients in {seconds:.0f} s."
    if options.workers > 1:
        text += f" {options.workers} workers served them, through a SIGHUP and a killed worker."
    report.text(text)
    _report_checks(report, states, soak, len(errors), exit_code)
    return report


def _unplanned_errors(output):
    records = re.split(r"^(?=\d{4}-\d\d-\d\d )", output, flags=re.M)
    return [
        record
        for record in records
        if re.search(r" (ERROR|CRITICAL) |^Traceback|^Exception ignored", record, re.M)
        and not record.rstrip().endswith(
            ("PlannedCrash", "was sent SIGKILL! Perhaps out of memory?")
        )
    ]


def _report_checks(report, states, soak, errors, exit_code):
    (_, idle), (warm_at, warm), (_, last) = states[0], states[WARM_UP_STAGES], states[-1]
    peak = State(*map(max, zip(*(state for _, state in states), strict=True)))
    checks = [
        ("Wrong answers, unexpected 5xx among them", len(soak.faults), 0),
        # Each client has at most two connections to that worker.
        ("Requests lost with the killed worker", soak.lost, 2 * CLIENTS),
        ("Unplanned errors in the log", errors, 0),
        (
            f"Growth of memory after the first {warm_at:,}, MiB",
            round(last.memory - warm.memory, 1),
            MAX_MEMORY_GROWTH,
        ),
        (
            "Growth of Python's memory blocks since then",
            last.blocks - warm.blocks,
            MAX_BLOCK_GROWTH,
        ),
        ("Threads left over at any pause", peak.threads - idle.threads, 0),
        ("Descriptors left over at any pause", peak.descriptors - idle.descriptors, 0),
        ("Request services left open at any pause", peak.leases, 0),
        ("Exit code after SIGTERM", abs(exit_code), 0),
    ]
    for what, found, limit in checks:
        report.verdict(what, found <= limit)
    rows = [[what, f"{found:,}", f"{limit:,}"] for what, found, limit in checks]
    report.table(["Check", "Found", "Allowed"], rows)
