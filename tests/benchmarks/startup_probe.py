"""One start-up, in a process of its own: `startup_probe.py FRAMEWORK PACKAGE ROUTES`."""

import sys
from time import process_time


def main(framework, package, size):
    # Before anything else is imported, so that the framework pays for all that it needs.
    began = process_time()
    __import__(framework)
    imported = process_time() - began
    modules = sorted(sys.modules)

    import gc
    import json
    from importlib import import_module
    from random import Random

    import psutil
    import tables
    from drivers import WSGIDriver
    from workloads import table_calls, verify

    def ask(entry):
        """Seconds for one verified answer."""
        [call] = table_calls(random, [entry], 1)
        began = process_time()
        answer = driver.answer(call)
        took = process_time() - began
        verify(framework, call, *answer)
        return took

    random, table, process = Random(0), tables.generate(int(size)), psutil.Process()
    gc.collect()
    memory = process.memory_info().rss
    began = process_time()
    app = import_module(f"{package}.main").app
    driver = WSGIDriver(app)
    built = process_time() - began + ask(table[-1])
    first_pass = sum(map(ask, table))
    gc.collect()
    result = {
        "import": imported,
        "app": built,
        "total": imported + built,
        "first_pass": first_pass,
        "bytes_a_route": (process.memory_info().rss - memory) / len(table),
        "modules": modules,
    }
    if framework == "rakuda":
        result["has_loaded_checks"] = "rakuda.check" in sys.modules
        result["check"] = check(app.tree)
    print(json.dumps(result))


def check(tree):
    """Seconds for what `rakuda check` and `rakuda serve` add to the start-up."""
    from rakuda.check.rules import warnings_in

    began = process_time()
    findings = warnings_in(tree)
    took = process_time() - began
    assert findings == [], findings[0]
    return took


if __name__ == "__main__":
    main(*sys.argv[1:])
