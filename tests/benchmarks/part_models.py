"""What real models cost: many rows, a Decimal in the body, and 300 linked models."""

import gc
import json
import math
import time
from datetime import datetime
from decimal import Decimal
from random import Random
from types import SimpleNamespace

import fastapi
import msgspec
import pydantic
from report import Report, number, progress, ratio
from timing import Figure
from webob import Request
from workloads import WrongAnswer

from rakuda import Configurator

FIELDS = [("id", int), ("name", str), ("email", str), ("price", float), ("at", datetime)]
SMALL, LARGE = 150, 300


def run(options):
    report = Report("rakuda", "msgspec", "pydantic", "fastapi")
    rounds = options.rounds or 5
    _report_requests(report, 10 * rounds)
    _report_linked_models(report, rounds)
    return report


def _struct(name, fields):
    return msgspec.defstruct(name, fields, kw_only=True)


def _model(name, fields):
    declared = {name: (kind, *(default or [...])) for name, kind, *default in fields}
    return pydantic.create_model(name, **declared)


def _timed(work):
    """Milliseconds of CPU time."""
    start = time.process_time()
    work()
    return (time.process_time() - start) * 1000


def _asker(view, **request):
    config = Configurator()
    config.add_route("* /", view)
    app = config.make_wsgi_app()
    return lambda: Request.blank("/", **request).get_response(app).body


def _projection(make_model, make_row):
    values = {"name": "Ada", "email": "ada@example.org", "price": 1.5, "at": datetime(2024, 1, 2)}
    rows = [make_row(id=n, password="x", **values) for n in range(1000)]
    declared = list[make_model("Row", FIELDS)]

    def view() -> declared:
        return rows

    if make_model is _struct:
        encode, convert = msgspec.json.encode, msgspec.convert
        return _asker(view), lambda: encode(convert(rows, declared, from_attributes=True))
    model = pydantic.TypeAdapter(declared)
    return _asker(view), lambda: model.dump_json(model.validate_python(rows, from_attributes=True))


def _decimal_body(name):
    declared = list[_struct("Line", [*FIELDS[:3], ("price", Decimal)])]
    line = {"name": name, "email": "info@example.org", "price": "1.50"}
    body = json.dumps([{"id": n, **line} for n in range(5000)], ensure_ascii=False).encode()
    decode = msgspec.json.Decoder(declared).decode

    def view(body: declared) -> int:
        return len(body)

    ask = _asker(view, method="POST", body=body, content_type="application/json")
    return ask, lambda: b"%d" % len(decode(body))


def _report_requests(report, rounds):
    cases = [
        ("1,000 dicts sent as Structs", 2, _projection(_struct, dict)),
        ("1,000 objects sent as Structs", 2, _projection(_struct, SimpleNamespace)),
        ("1,000 dicts sent as pydantic models", 2, _projection(_model, dict)),
        ("1,000 objects sent as pydantic models", 2, _projection(_model, SimpleNamespace)),
        ("A body of 5,000 Structs with a Decimal", 3, _decimal_body("Ada")),
        ("The same, with text that is not ASCII", 3, _decimal_body("Zoë")),
    ]
    rows = []
    for name, most, (ours, theirs) in cases:
        progress(name)
        if ours() != theirs():
            raise WrongAnswer(f"rakuda for: {name}")
        times = list(zip(*((_timed(ours), _timed(theirs)) for _ in range(rounds)), strict=True))
        times_more = Figure.of_ratios(*times)
        report.verdict(f"{name}, within {most}× of the library", times_more.median <= most)
        medians = [number(Figure.of(each).median) for each in times]
        rows.append([name, *medians, ratio(times_more, rounded=math.ceil)])
    report.table(["CPU time in ms", "The request", "The model's library alone", "Ratio"], rows)


def _linked(make_model, count):
    """Each refers to three of those before it, as the tables of a database do."""
    models, random = [], Random(1)
    for n in range(count):
        others = random.sample(models, min(3, len(models)))
        links = [(f"link{at}", other | None, None) for at, other in enumerate(others)]
        models.append(make_model(f"Model{n}", [*FIELDS, *links]))
    return models


def _view(model):
    def view(body: model) -> model:
        return body

    return view


def _in_rakuda(models):
    config, apps = Configurator(), []

    def commit():
        config.add_openapi(title="Linked", version="1")
        for n, model in enumerate(models):
            config.post(f"/r{n}", _view(model), name=f"r{n}")
        apps.append(config.make_wsgi_app())

    def describe():
        return Request.blank("/openapi.json").get_response(apps[0]).json

    return commit, describe


def _in_fastapi(models):
    app = fastapi.FastAPI()

    def commit():
        for n, model in enumerate(models):
            app.post(f"/r{n}")(_view(model))

    return commit, lambda: json.loads(json.dumps(app.openapi()))


def _linked_costs(framework, make_model, count):
    commit, describe = framework(_linked(make_model, count))
    documents = []
    gc.collect()
    costs = _timed(commit), _timed(lambda: documents.append(describe()))
    if len(documents[0]["components"]["schemas"]) < count:
        raise WrongAnswer(f"{framework.__name__}, whose document lacks models")
    return costs


def _report_linked_models(report, rounds):
    cases = {
        "rakuda, Structs": (_in_rakuda, _struct),
        "rakuda, pydantic": (_in_rakuda, _model),
        "FastAPI": (_in_fastapi, _model),
    }
    costs = {}
    for name, case in cases.items():
        progress(f"Linked models: {name}")
        samples = [[_linked_costs(*case, n) for n in (SMALL, LARGE)] for _ in range(rounds)]
        costs[name] = [
            min(each[size][step] for each in samples) for step in (0, 1) for size in (0, 1)
        ]
    *ours, rival = costs.values()
    for name, each in zip(cases, ours, strict=False):
        for step, at in (("start-up", 1), ("document", 3)):
            report.verdict(f"{name}: {step} ahead of FastAPI", each[at] < rival[at])
            report.verdict(f"{name}: {step} grows linearly", each[at] < 3 * each[at - 1])
    steps = [f"{step}, {n} models" for step in ("Start-up", "OpenAPI") for n in (SMALL, LARGE)]
    report.table(["CPU time in ms", *steps], [[name, *map(number, costs[name])] for name in cases])
