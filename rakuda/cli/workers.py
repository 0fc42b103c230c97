"""`rakuda serve --workers`: what the processes need before gunicorn's arbiter starts them."""

from __future__ import annotations

import importlib.util
import os
import shutil
import sys
import tempfile
from dataclasses import replace
from functools import partial

from rakuda.cli.launch import Launch
from rakuda.cli.target import CommandError, describe
from rakuda.problems import ConfigurationError
from rakuda.server.options import Options
from rakuda.server.server import Server

_METRICS = "PROMETHEUS_MULTIPROC_DIR"


def supervise(launch: Launch, count: int) -> int:
    if os.name != "posix":
        raise CommandError("--workers forks the process, which needs a POSIX system.")
    if importlib.util.find_spec("gunicorn") is None:
        raise CommandError("--workers needs gunicorn. Fix: pip install gunicorn")
    from rakuda.server.arbiter import run_workers

    try:
        folder = tempfile.mkdtemp(prefix="rakuda-metrics-")
    except OSError as error:
        raise CommandError(f"--workers needs a temporary folder: {error}") from None
    # prometheus-client reads this as it is imported, which is later, in the workers.
    os.environ.setdefault(_METRICS, folder)
    master, listener = os.getpid(), None
    try:
        listener = launch.listen()
        options = Options(**launch.options)
        return run_workers(count, partial(_load, launch), listener, options, _forget_gauges)
    finally:
        if os.getpid() == master:  # each worker passes here too, as it exits
            shutil.rmtree(folder, ignore_errors=True)
            if listener is not None:
                listener.close()


def _load(launch: Launch, is_first: bool) -> Server | None:
    try:
        return replace(launch, checks=launch.checks and is_first).load()
    except (CommandError, ConfigurationError) as error:
        print(describe(error), file=sys.stderr, flush=True)
        return None


def _forget_gauges(pid: int) -> None:
    """Or the requests that a killed worker was running would count as in progress for ever."""
    if os.path.isdir(folder := os.environ[_METRICS]) and os.listdir(folder):
        from prometheus_client.multiprocess import mark_process_dead

        mark_process_dead(pid)  # type: ignore[no-untyped-call]
