"""How start-up, memory and the cost of a request grow from 1,000 routes to 10,000."""

import compileall
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import apps
import tables
from apps import FRAMEWORKS, with_flask, with_rakuda
from apps.shared import view_source
from drivers import WSGIDriver
from report import Report, number, progress, ratio, with_spread
from timing import Figure, collector_held, specialize, time_batch
from workloads import WrongAnswer, table_calls, verify

SMALL, LARGE = SIZES = (1_000, 10_000)
ROUTES_A_MODULE = 100
EXTRAS = {"hupper", "jinja2", "limits", "opentelemetry", "prometheus_client", "pydantic"}
PROBE = Path(__file__).with_name("startup_probe.py")


def run(options):
    report = Report("rakuda", "Flask")
    starts = _start_ups(options.rounds or 5)
    costs = _request_costs(40 * (options.rounds or 5))
    _report_start_ups(report, starts)
    _report_targets(report, starts, costs)
    return report


def _rakuda_package(chunks):
    def view(entry):
        source = view_source(with_rakuda.VIEW, entry, parameter="{0}: str")
        return f'\n\n@route("{entry.method} {entry.path}")\n{source}'

    files = {name: "from rakuda import route\n" + "".join(map(view, c)) for name, c in chunks}
    files["main"] = (
        "from rakuda import Configurator\n"
        "config = Configurator()\n"
        "config.scan()\n"
        "app = config.make_wsgi_app()\n"
    )
    return files


def _flask_package(chunks):
    def view(entry):
        rule = tables.PARAMETER.sub(r"<\1>", entry.path)
        return f'\n\n@app.{entry.method.lower()}("{rule}")\n{view_source(with_flask.VIEW, entry)}'

    head = "from flask import Response\nfrom .core import JSON, app, encode\n"
    files = {name: head + "".join(map(view, chunk)) for name, chunk in chunks}
    files["main"] = f"from . import {', '.join(files)}\nfrom .core import app\n"
    files["core"] = (
        "from apps.shared import JSON, encode\nfrom flask import Flask\napp = Flask(__name__)\n"
    )
    return files


PACKAGES = {"rakuda": _rakuda_package, "flask": _flask_package}


def _write_package(folder, framework, size):
    table = tables.generate(size)
    starts = range(0, size, ROUTES_A_MODULE)
    chunks = [(f"views{start}", table[start : start + ROUTES_A_MODULE]) for start in starts]
    package = Path(folder, f"{framework}{size}")
    package.mkdir()
    for name, source in {"__init__": "", **PACKAGES[framework](chunks)}.items():
        (package / f"{name}.py").write_text(source)
    compileall.compile_dir(package, quiet=1)


def _start(folder, framework, size):
    env = {**os.environ, "PYTHONPATH": folder, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, PROBE, framework, f"{framework}{size}", str(size)]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise WrongAnswer(f"{framework} with {size:,} routes:\n{done.stderr}")
    return json.loads(done.stdout)


def _start_ups(rounds):
    """What the probe found in each round, by framework and size."""
    starts = {(framework, size): [] for framework in PACKAGES for size in SIZES}
    with TemporaryDirectory() as folder:
        for framework in PACKAGES:
            for size in (ROUTES_A_MODULE, *SIZES):
                _write_package(folder, framework, size)
            _start(folder, framework, ROUTES_A_MODULE)  # leaves the framework's own .pyc files
        for index in range(rounds):
            progress(f"growth: start-up, round {index + 1} of {rounds}")
            for key in reversed(starts) if index % 2 else starts:
                starts[key].append(_start(folder, *key))
    return starts


def _request_costs(rounds):
    """Microseconds a request in each round, by the kind of traffic and the size."""
    progress("growth: the cost of a request")
    random = Random(0)
    whole = {size: tables.generate(size) for size in SIZES}
    drivers = {size: WSGIDriver(apps.build("rakuda", whole[size])) for size in SIZES}
    for size, driver in drivers.items():
        calls = table_calls(random, whole[size], size)
        for call in calls:
            verify("rakuda", call, *driver.answer(call))
        specialize(driver, calls)
    traffic = {
        "to the same 200 routes": dict.fromkeys(SIZES, random.sample(whole[SMALL], 200)),
        "to any route at random": whole,
    }
    costs = {kind: {size: [] for size in SIZES} for kind in traffic}
    with collector_held():
        for _ in range(rounds):
            for kind, routes in traffic.items():
                for size in random.sample(SIZES, 2):
                    batches = [
                        table_calls(random, random.sample(routes[size], 200), 200) for _ in "ab"
                    ]
                    costs[kind][size].append(time_batch(drivers[size], *batches))
    return costs


def _samples(runs, key, scale=1):
    return [run[key] * scale for run in runs]


def _report_start_ups(report, starts):
    columns = {
        "Import of the framework, ms": ("import", 1000),
        "Start-up in all, ms": ("total", 1000),
        "Then one request to each route, ms": ("first_pass", 1000),
        "Memory a route, KiB": ("bytes_a_route", 1 / 1024),
    }
    report.table(
        ["App", *columns],
        [
            [
                f"{FRAMEWORKS[framework].title}, {size:,} routes",
                *(with_spread(Figure.of(_samples(runs, *column))) for column in columns.values()),
            ]
            for (framework, size), runs in starts.items()
        ],
    )
    modules = starts["rakuda", SMALL][0]["modules"]
    extras = sorted(EXTRAS.intersection(modules))
    report.verdict("import rakuda loads no extra", not extras)
    has_loaded_checks = starts["rakuda", SMALL][0]["has_loaded_checks"]
    report.verdict("make_wsgi_app() loads no check", not has_loaded_checks)
    report.text(
        f"After `import rakuda`, {len(modules)} modules are loaded. "
        f"Extras among them: {', '.join(extras) or 'none'}."
    )


def _report_targets(report, starts, costs):
    def at_most(what, limit, above, below):
        figure = Figure.of_ratios(above, below)
        report.verdict(what, figure.median <= limit)
        return [what, ratio(figure, rounded=math.ceil)]

    what = f"Start-up with {LARGE:,} routes: speed-up over Flask"
    lead = Figure.of_ratios(*(_samples(starts[f, LARGE], "total") for f in ("flask", "rakuda")))
    report.verdict(what, lead.median >= 2)
    rows = [
        [what, ratio(lead)],
        at_most(
            f"Start-up without `import rakuda`: {LARGE:,} routes over {SMALL:,}",
            13,
            *(_samples(starts["rakuda", size], "app") for size in (LARGE, SMALL)),
        ),
        at_most(
            f"The checks of `rakuda check`: {LARGE:,} routes over {SMALL:,}",
            13,
            *(_samples(starts["rakuda", size], "check") for size in (LARGE, SMALL)),
        ),
        at_most(
            f"The checks of `rakuda check` over the start-up, with {LARGE:,} routes",
            1,
            *(_samples(starts["rakuda", LARGE], key) for key in ("check", "total")),
        ),
    ]
    for kind, times in costs.items():
        large, small = (number(Figure.of(times[size]).median) for size in (LARGE, SMALL))
        what = f"A request {kind}: {large} µs with {LARGE:,} routes, {small} with {SMALL:,}"
        rows.append(at_most(what, 1.25, times[LARGE], times[SMALL]))
    report.table(["Comparison", "Ratio"], rows)
