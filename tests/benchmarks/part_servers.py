"""One rakuda app under different servers, and under one worker and two."""

from contextlib import ExitStack
from random import Random

import wrk
from processes import LOOPBACK, ServerProcess
from report import Report, number, progress, ratio, with_spread
from timing import Figure
from workloads import GREETING, Call, verify

HELLO = Call("GET", "/hello", json=GREETING)
COMPUTE = Call("GET", "/compute", statuses=(204,))
ADDRESS = f"--host {LOOPBACK} --port PORT"
ONE, TWO = "A millisecond of work, `--workers 1`", "A millisecond of work, `--workers 2`"
# The command, the request and the connections. With few connections granian's threads keep
# falling asleep, and one Python thread is its quickest setting.
SERVERS = {
    "Small answer, `rakuda serve`": (f"rakuda serve apps.served:app {ADDRESS}", HELLO, 32),
    "Small answer, plain waitress": (f"waitress {ADDRESS} apps.served:app", HELLO, 32),
    "Small answer, granian": (
        f"granian --interface wsgi --blocking-threads 1 {ADDRESS} apps.served:app",
        HELLO,
        256,
    ),
    ONE: (f"rakuda serve apps.loaded:config {ADDRESS} --workers 1", COMPUTE, 32),
    TWO: (f"rakuda serve apps.loaded:config {ADDRESS} --workers 2", COMPUTE, 32),
}


def run(options):
    rounds, random = options.rounds or 15, Random(0)
    report = Report("rakuda", "waitress", "granian", "gunicorn")
    runs = {name: [] for name in SERVERS}
    with ExitStack() as stack:
        running = {}
        for name, (command, call, connections) in SERVERS.items():
            server = running[name] = stack.enter_context(ServerProcess("-m", *command.split()))
            verify(name, call, *server.answer(call))
            wrk.load(server, [call], connections, 1)
        for index in range(rounds):
            progress(f"servers: round {index + 1} of {rounds}")
            for name in random.sample(list(SERVERS), len(SERVERS)):
                _, call, connections = SERVERS[name]
                runs[name].append(wrk.load(running[name], [call], connections, options.seconds))
    rows = []
    for name, found in runs.items():
        cpu, rate, _, p99 = map(Figure.of, zip(*found, strict=True))
        rows.append([name, number(cpu.median), with_spread(rate), number(p99.median)])
    report.table(["Work and server", "Server's CPU a request, µs", "Requests/s", "p99, ms"], rows)
    gain = Figure.of_ratios(*([run.rate for run in runs[name]] for name in (TWO, ONE)))
    report.verdict("Two workers give 1.6× the throughput of one", gain.median >= 1.6)
    report.text(
        f"Two workers give {ratio(gain)} the throughput of one. "
        f"Each figure is the median of {rounds} rounds of {options.seconds} s."
    )
    return report
