"""Each framework on its usual server, over the socket: CPU time, throughput and p99."""

from contextlib import ExitStack
from dataclasses import replace
from random import Random
from typing import NamedTuple

import chart
import wrk
from processes import LOOPBACK, ServerProcess
from report import Report, number, progress, ratio, with_spread
from timing import Figure
from workloads import HOST, ORIGIN, ROWS, TOKENS, verify

CONNECTIONS = 32
DIFFERENT_REQUESTS = 2000
ADDRESS = f"--host {LOOPBACK} --port PORT"
UVICORN = f"uvicorn {ADDRESS} --loop uvloop --http httptools --no-access-log"
# One thread is gunicorn's quickest setting that keeps a connection open.
GUNICORN = f"gunicorn --bind {LOOPBACK}:PORT --no-control-socket -k gthread --threads 1"
OURS = "rakuda"
CONTENDERS = {
    OURS: f"rakuda serve {ADDRESS} apps.over_socket.with_rakuda",
    "Litestar": f"{UVICORN} apps.over_socket.with_litestar",
    "FastAPI": f"{UVICORN} apps.over_socket.with_fastapi",
    "Falcon": f"{GUNICORN} apps.over_socket.with_falcon",
}


class Work(NamedTuple):
    title: str
    app: str
    row: str
    target: float  # the speed-up over the quickest rival


WORK = [
    Work("Small JSON answer", "plain", "json", 1.8),
    Work("API request", "api", "params", 3),
    Work("POST of validated JSON", "plain", "post", 1.8),
]


def run(options):
    rounds, random = options.rounds or 7, Random(0)
    report = Report("rakuda", "waitress", "litestar", "fastapi", "uvicorn", "falcon", "gunicorn")
    calls = {work: _calls(work, random) for work in WORK}
    runs = {(work, name): [] for work in WORK for name in CONTENDERS}
    with ExitStack() as stack:
        servers = {
            (app, name): stack.enter_context(ServerProcess("-m", *f"{command}:{app}".split()))
            for app in ("plain", "api")
            for name, command in CONTENDERS.items()
        }
        for work, name in runs:
            server = servers[work.app, name]
            for call in [*calls[work][:50], *_probes(work, calls[work][0])]:
                verify(name, call, *server.answer(call))
            wrk.load(server, calls[work], CONNECTIONS, 1)
        for index in range(rounds):
            progress(f"sockets: round {index + 1} of {rounds}")
            for work in WORK:
                for name in random.sample(list(CONTENDERS), len(CONTENDERS)):
                    server = servers[work.app, name]
                    found = wrk.load(server, calls[work], CONNECTIONS, options.seconds)
                    runs[work, name].append(found)
    figures = {
        key: wrk.Run(*map(Figure.of, zip(*found, strict=True))) for key, found in runs.items()
    }
    _report_speed_ups(report, runs, figures)
    _report_figures(report, figures)
    report.text(
        f"Each figure is the median of {rounds} rounds of {options.seconds} s, with {CONNECTIONS} "
        "connections. ± is half the distance between the quartiles."
    )
    if options.chart:
        options.chart.write_text(chart.draw(_panels(figures), OURS), encoding="utf-8")
    return report


def _calls(work, random):
    calls = ROWS[work.row].calls(random, None, DIFFERENT_REQUESTS)
    calls = [replace(call, headers=_browser_headers(random) | call.headers) for call in calls]
    if work.app == "plain":
        return calls
    allowed = (("Access-Control-Allow-Origin", ORIGIN),)
    tokens = random.choices(list(TOKENS), k=len(calls))
    return [
        replace(
            call,
            headers=call.headers | {"Origin": ORIGIN, "Authorization": f"Bearer {token}"},
            answer_headers=allowed,
        )
        for call, token in zip(calls, tokens, strict=True)
    ]


def _browser_headers(random):
    """Nine headers, whose order and half of whose values change from request to request."""
    version, language = random.randrange(100, 150), random.choice(["en-GB", "de-DE", "ja-JP"])
    headers = {
        "Host": HOST,
        "Connection": "keep-alive",
        "User-Agent": f"Mozilla/5.0 (X11; Linux x86_64; rv:{version}.0) Firefox/{version}.0",
        "Accept": "application/json, text/plain, */*",
        "Accept-Encoding": "gzip, deflate, br, zstd",
        "Accept-Language": f"{language},{language[:2]};q=0.{random.randrange(1, 10)}",
        "Referer": f"{ORIGIN}/pages/{random.getrandbits(32)}",
        "Cookie": f"theme=dark; visitor={random.getrandbits(128):x}",
        "Sec-Fetch-Mode": "cors",
    }
    return dict(random.sample(list(headers.items()), len(headers)))


def _probes(work, call):
    """Never timed: they show that the checks are on."""
    probes = [replace(each, headers=call.headers) for each in ROWS[work.row].probes]
    if work.app == "api":
        stranger = call.headers | {"Authorization": "Bearer x"}
        probes.append(
            replace(call, headers=stranger, statuses=(401,), json=None, answer_headers=())
        )
    return probes


def _report_speed_ups(report, runs, figures):
    rows = []
    for work in WORK:
        rivals = [name for name in CONTENDERS if name != OURS]
        rival = min(rivals, key=lambda name: figures[work, name].cpu.median)
        ours, theirs = (wrk.Run(*zip(*runs[work, name], strict=True)) for name in (OURS, rival))
        cpu, rate = Figure.of_ratios(theirs.cpu, ours.cpu), Figure.of_ratios(ours.rate, theirs.rate)
        report.verdict(f"{work.title}: {work.target}× over {rival}", cpu.median >= work.target)
        rows.append([work.title, rival, ratio(cpu), ratio(rate)])
    report.text("rakuda's speed-up over the quickest of the others, with the rounds' quartiles:")
    report.table(["Work", "The quickest other", "By CPU time", "By throughput"], rows)


def _report_figures(report, figures):
    rows = [
        [
            f"{work.title}, {name}",
            with_spread(run.cpu),
            with_spread(run.rate),
            number(run.p99.median),
        ]
        for (work, name), run in figures.items()
    ]
    report.table(
        ["Work and framework", "Server's CPU a request, µs", "Requests/s", "p99, ms"], rows
    )


def _panels(figures):
    return {
        f"{work.title}: {measure}": {name: getattr(figures[work, name], key) for name in CONTENDERS}
        for work in WORK
        for key, measure in (("rate", "requests a second"), ("cpu", "µs of CPU a request"))
    }
