"""Load from wrk, on loopback."""

import re
import shutil
import subprocess
import sys
from tempfile import NamedTemporaryFile
from typing import NamedTuple

from processes import LOOPBACK
from workloads import WrongAnswer

MILLISECONDS = {"us": 0.001, "ms": 1, "s": 1000}
SCRIPT = """
local requests, at = {%s}, 0
function request()
  at = at %% #requests + 1
  return requests[at]
end
"""


class Run(NamedTuple):
    cpu: float  # the server's, in microseconds a request
    rate: float
    p50: float  # milliseconds
    p99: float


def load(server, calls, connections, seconds):
    """Send `calls` in turn, again and again. Any error or refusal ends the benchmark."""
    if not shutil.which("wrk"):
        sys.exit("This part needs wrk on PATH (Debian's package wrk).")
    with NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(SCRIPT % ",\n".join(map(_lua_string, calls)))
        script.flush()
        command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s"]
        command += ["--latency", "-s", script.name, f"http://{LOOPBACK}:{server.port}"]
        cpu = server.cpu_seconds()
        done = subprocess.run(command, capture_output=True, text=True, timeout=seconds + 60)
        cpu = server.cpu_seconds() - cpu
    count = re.search(r"([1-9]\d*) requests in", done.stdout)
    if not count or "Non-2xx" in done.stdout or "Socket errors" in done.stdout:
        raise WrongAnswer(f"a server:\n{done.stdout}{done.stderr}{server.output()[-2000:]}")

    def latency(percent):
        value, unit = re.search(rf"^ +{percent}% +([\d.]+)(\w+)", done.stdout, re.M).groups()
        return float(value) * MILLISECONDS[unit]

    rate = float(re.search(r"Requests/sec: +([\d.]+)", done.stdout)[1])
    return Run(cpu / int(count[1]) * 1e6, rate, latency(50), latency(99))


def _lua_string(call):
    headers = {"Host": "localhost", **call.headers}
    if call.body:
        headers["Content-Length"] = len(call.body)
    lines = [f"{call.method} {call.target} HTTP/1.1", *(f"{n}: {v}" for n, v in headers.items())]
    return repr("\r\n".join([*lines, "", call.body.decode("ascii")]))
