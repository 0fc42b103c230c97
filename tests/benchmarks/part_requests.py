"""The cost of a request in each framework, in one process and with no server."""

import cProfile
import gc
import pstats
import sys
from functools import cache
from random import Random

import apps
import tables
from apps import FRAMEWORKS
from drivers import ASGIDriver, WSGIDriver
from report import Report, progress, ratio, with_spread
from timing import Figure, collector_held, specialize, time_batch
from workloads import ROWS, verify

BATCH = 200  # small enough that its environs stay in the CPU's cache, as a server's one does
WARM_UP = 40


def run(options):
    table = options.routes.table if options.routes else tables.generate(200)
    random = Random(0)
    distributions = (FRAMEWORKS[each].distribution for each in options.frameworks)
    report = Report(*filter(None, distributions), "msgspec")
    drivers = _drivers(table, options.rows, options.frameworks)
    for row, contenders in drivers.items():
        _verify(ROWS[row], contenders, ROWS[row].calls(random, table, BATCH))
    for driver in drivers.get("table", {}).values():
        specialize(driver, ROWS["table"].calls(random, table, len(table)))
    samples = _measure(drivers, table, options.rounds or 120, random)
    if options.profile:
        _profile(drivers, table, random)
    figures = {
        row: {framework: Figure.of(times) for framework, times in found.items()}
        for row, found in samples.items()
    }
    _report_times(report, figures, options.frameworks, len(table))
    _report_speed_ups(report, samples, options.frameworks)
    return report


def _drivers(table, rows, frameworks):
    @cache
    def driver(framework, middleware):
        kind = ASGIDriver if framework == "fastapi" else WSGIDriver
        return kind(apps.build(framework, table, middleware))

    def takes_part(framework, row):
        if framework == "bare":
            return row == "json"
        return framework == "rakuda" or ROWS[row].target is not None

    found = {
        row: {f: driver(f, ROWS[row].middleware) for f in frameworks if takes_part(f, row)}
        for row in rows
    }
    return {row: contenders for row, contenders in found.items() if contenders}


def _verify(row, contenders, calls):
    for framework, driver in contenders.items():
        own = row.rakuda_probes if framework == "rakuda" else ()
        for call in [*calls, *row.probes, *own]:
            verify(FRAMEWORKS[framework].title, call, *driver.answer(call))


def _measure(drivers, table, rounds, random):
    """Microseconds a request in each round, by row and framework."""
    progress(f"requests: the answers are right; timing {rounds} rounds")
    samples = {row: {framework: [] for framework in drivers[row]} for row in drivers}
    with collector_held():
        for _ in range(rounds):
            gc.collect()
            for row, contenders in drivers.items():
                batches = [ROWS[row].calls(random, table, count) for count in (WARM_UP, BATCH)]
                for framework in random.sample(list(contenders), len(contenders)):
                    samples[row][framework].append(time_batch(contenders[framework], *batches))
    return samples


def _profile(drivers, table, random):
    for row, contenders in drivers.items():
        if driver := contenders.get("rakuda"):
            environs = [driver.prepare(call) for call in ROWS[row].calls(random, table, 10_000)]
            with collector_held(), cProfile.Profile() as profile:
                driver.time(environs)
            progress(f"{ROWS[row].title}, {len(environs):,} requests")
            pstats.Stats(profile, stream=sys.stderr).sort_stats("tottime").print_stats(20)


def _report_times(report, figures, frameworks, routes):
    report.text(
        f"Microseconds of CPU a request, with a table of {routes} routes. "
        "Each is the median of the rounds; ± is half the distance between their quartiles."
    )
    report.table(
        ["Work", *(FRAMEWORKS[each].title for each in frameworks)],
        [
            [ROWS[row].title, *(with_spread(found[f]) if f in found else "" for f in frameworks)]
            for row, found in figures.items()
        ],
    )


def _report_speed_ups(report, samples, frameworks):
    peers = [peer for peer in ("falcon", "wheezy") if peer in frameworks]
    compared = [row for row in samples if ROWS[row].target and "rakuda" in samples[row]]
    if peers and compared:
        report.text("rakuda's speed-up: the median of the rounds' ratios, and their quartiles.")
        head = [f"Over {FRAMEWORKS[peer].title}" for peer in peers]
        report.table(["Work", *head], [_speed_ups(report, r, samples[r], peers) for r in compared])


def _speed_ups(report, row, times, peers):
    cells = [ROWS[row].title]
    for peer in peers:
        speed_up = Figure.of_ratios(times[peer], times["rakuda"])
        target = ROWS[row].target if peer == "falcon" else 1
        what = f"{ROWS[row].title}, against {FRAMEWORKS[peer].title}"
        report.verdict(what, speed_up.median >= target)
        cells.append(ratio(speed_up))
    return cells
