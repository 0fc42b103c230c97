"""The document as a whole: what it covers, how it is served, and the command that prints it."""

import functools
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
from msgspec import Struct
from support import every_feature
from support.documents import Described, client_of, document_of, ref
from webtest import TestApp

from rakuda import ConfigurationError, Configurator, Identity

TESTS = Path(__file__).parents[1]


class Item(Struct):
    name: str


def nothing() -> None: ...
def by_id(id: int, verbose: bool) -> Item: ...
def by_name(name: str) -> str: ...


def operation_ids(config):
    return {
        f"{method.upper()} {path}": operation["operationId"]
        for path, item in document_of(config)["paths"].items()
        for method, operation in item.items()
    }


def problems_of(config):
    with pytest.raises(ConfigurationError) as caught:
        config.commit()
    return caught.value.problems


def test_empty_app_has_a_document():
    response = client_of(Configurator(), description="Sells tea.").get("/openapi.json")
    assert response.content_type == "application/json"
    assert response.json == {
        "openapi": "3.1.0",
        "info": {"title": "Test", "version": "1", "description": "Sells tea."},
        "servers": [{"url": "/"}],
        "paths": {},
    }


def documented(flag: bool = False) -> None:
    """Do one
    thing.

    And say more:

        indented
    """


@pytest.mark.parametrize(
    ("view", "options", "want"),
    [
        (documented, {}, ("Do one thing.", "And say more:\n\n    indented")),
        (documented, {"description": "Mine."}, ("Do one thing.", "Mine.")),
        (documented, {"summary": "S", "description": "D"}, ("S", "D")),
        (functools.partial(documented, flag=True), {"description": "D"}, ("Do one thing.", "D")),
        (nothing, {}, (None, None)),
    ],
)
def test_summary_and_description_come_from_options_or_docstring(view, options, want):
    operation = Described(view, **options).operation
    assert (operation.get("summary"), operation.get("description")) == want


def test_tags_and_deprecation():
    config = Configurator()
    config.group("/old", tags=["b"]).get("/", nothing, tags=["a"], deprecated=True)
    document = document_of(config, tag_descriptions={"b": "First."})
    operation = document["paths"]["/old"]["get"]
    assert (operation["tags"], operation["deprecated"]) == (["b", "a"], True)
    assert document["tags"] == [{"name": "b", "description": "First."}, {"name": "a"}]


def test_hidden_route_leaves_no_trace():
    config = Configurator()
    config.get("/secret/{id}", by_id, hidden=True, tags=["secret"])
    assert document_of(config) == document_of(Configurator())


def test_mounts_are_named_and_folders_left_out(tmp_path):
    config = Configurator()
    config.mount("/other", every_feature.other_app)
    config.add_static("/static", tmp_path)
    document = document_of(config)
    assert document["paths"] == {}
    assert document["x-mounts"] == ["/other"]


def test_literal_is_percent_encoded():
    config = Configurator()
    config.get("/thé vert/", nothing)
    assert list(document_of(config)["paths"]) == ["/th%C3%A9%20vert/"]


def test_patterns_that_differ_in_a_segments_type_share_one_operation():
    config = Configurator()
    config.set_authenticator(every_feature.by_token)
    config.get("/items/{name}", by_name)
    config.get("/items/{id:int}", by_id, auth=True)
    ((path, item),) = document_of(config)["paths"].items()
    operation = item["get"]
    assert path == "/items/{id}"
    assert operation["x-patterns"] == ["GET /items/{id:int}", "GET /items/{name}"]
    assert all(pattern in operation["description"] for pattern in operation["x-patterns"])
    segment, verbose = operation["parameters"]
    assert [each["type"] for each in segment["schema"]["anyOf"]] == ["integer", "string"]
    assert verbose["required"] is False
    assert operation["responses"]["200"]["content"] == {
        "application/json": {"schema": ref("Item")},
        "text/plain": {"schema": {"type": "string"}},
    }
    assert operation["security"] == [{"Bearer": []}, {}]


def test_merged_operation_needs_a_body_only_if_every_route_does():
    def with_body(id: int, body: Item) -> None: ...

    config = Configurator()
    config.put("/items/{id:int}", with_body)
    config.put("/items/{name}", by_name)
    got = document_of(config)["paths"]["/items/{id}"]["put"]["requestBody"]
    assert got == {"required": False, "content": {"application/json": {"schema": ref("Item")}}}


def test_one_template_has_one_name_for_each_parameter():
    config = Configurator()
    config.get("/items/{id}", by_id)
    config.delete("/items/{name}", by_name)
    ((path, item),) = document_of(config)["paths"].items()
    got = path, [operation["parameters"][0]["name"] for operation in item.values()]
    assert got == ("/items/{id}", ["id", "id"])


def test_route_for_any_method_fills_the_common_ones_that_are_free():
    config = Configurator()
    config.add_route("* /it", nothing)
    config.get("/it", documented)
    got = operation_ids(config)
    want = {f"{m} /it": f"nothing_{m.lower()}" for m in ("POST", "PUT", "PATCH", "DELETE")}
    assert got == want | {"GET /it": "documented"}


def test_method_that_openapi_lacks_goes_into_an_extension():
    config = Configurator()
    config.add_route("PURGE /it", nothing)
    got = document_of(config)["paths"]["/it"]["x-oai-additionalOperations"]["PURGE"]
    assert got["operationId"] == "nothing"


def test_operation_ids_are_unique():
    config = Configurator()
    for version in ("v1", "v2"):
        config.group(f"/{version}", name=version).get("/it", nothing)
    config.get("/a", documented)
    config.get("/b", documented)
    config.get("/c", lambda: None)
    config.add_route("/d", nothing, method=["GET", "PUT"], name="d", operation_id="both")
    config.get("/e/{name}", by_name)
    config.get("/f", nothing, name="f", operation_id="by_name")
    assert operation_ids(config) == {
        "GET /a": "documented_get_a",
        "GET /b": "documented_get_b",
        "GET /c": "get_c",
        "GET /d": "both_get",
        "PUT /d": "both_put",
        "GET /e/{name}": "by_name_get",
        "GET /f": "by_name",
        "GET /v1/it": "v1_nothing",
        "GET /v2/it": "v2_nothing",
    }


def test_given_operation_ids_stay_however_alike():
    config = Configurator()
    config.get("/a", nothing, operation_id="getIt")
    config.get("/b", documented, operation_id="get_it")
    assert operation_ids(config) == {"GET /a": "getIt", "GET /b": "get_it"}


def test_two_routes_with_one_operation_id_are_a_problem():
    config = Configurator()
    config.get("/a", nothing, operation_id="it")
    config.get("/b", documented, operation_id="it")
    config.add_openapi(title="Test", version="1")
    (problem,) = problems_of(config)
    assert problem.message == 'GET /a and GET /b have the operation id "it".'
    assert [location.source[:15] for location in problem.locations] == [
        'config.get("/a"',
        'config.get("/b"',
    ]


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"title": ""}, "title=''"),
        ({"version": 1.0}, "version=1.0"),
        ({"description": 1}, "description=1"),
        ({"servers": "https://example.com"}, "servers="),
        ({"servers": []}, "servers=[]"),
        ({"tag_descriptions": ["a"]}, "tag_descriptions="),
        ({"amend": lambda: None}, "cannot be called with (document)"),
        ({"path": "openapi.json"}, "does not start with a slash"),
        ({"path": 1}, "path=1"),
        ({"docs_path": "/{name}"}, "docs_path="),
        ({"docs_path": "/openapi.json"}, "are both at"),
    ],
)
def test_bad_option_is_one_problem(options, want):
    config = Configurator()
    config.add_openapi(**{"title": "Test", "version": "1", **options})
    (problem,) = problems_of(config)
    assert want in problem.message
    assert problem.locations[0].file == __file__


def test_document_on_a_group_covers_that_group():
    config = Configurator()
    config.get("/outside", nothing)
    for version in ("v1", "v2"):
        group = config.group(f"/{version}")
        group.group("/inner").get("/", nothing, operation_id="it")
        group.add_openapi(title="Test", version=version)
    client = TestApp(config.make_wsgi_app())
    for version in ("v1", "v2"):
        assert list(client.get(f"/{version}/openapi.json").json["paths"]) == [f"/{version}/inner"]


def test_document_on_a_group_with_no_routes_is_a_problem():
    config = Configurator()
    config.get("/outside", nothing)
    config.group("/meta").add_openapi(title="Test", version="1")
    (problem,) = problems_of(config)
    assert "which has no routes" in problem.message
    assert "add_openapi" in problem.locations[0].source


def test_document_and_page_are_under_the_middleware_and_guards_of_their_node():
    def stamp(request, call_next):
        response = call_next(request)
        response.headers["X-Stamp"] = "yes"
        return response

    config = Configurator(auth=True, middleware=[stamp])
    config.set_authenticator(lambda credential: Identity("ada"))
    client = client_of(config)
    for path in ("/openapi.json", "/docs", "/docs/swagger-ui.css"):
        assert client.get(path, status=401).headers["X-Stamp"] == "yes"
        assert client.get(path, headers={"Authorization": "Bearer a"}).status_int == 200


def test_servers_follow_script_name_from_request_to_request():
    client = client_of(Configurator())
    got = [
        client.get("/openapi.json", extra_environ={"SCRIPT_NAME": name}).json["servers"]
        for name in ("/shop", "", "/a {b}")
    ]
    assert got == [[{"url": "/shop"}], [{"url": "/"}], [{"url": "/a%20%7Bb%7D"}]]


def test_given_servers_stand():
    client = client_of(Configurator(), servers=["/"])
    got = client.get("/openapi.json", extra_environ={"SCRIPT_NAME": "/shop"}).json["servers"]
    assert got == [{"url": "/"}]


def test_document_is_made_once_on_first_use_and_can_be_amended():
    calls = []

    def amend(document):
        calls.append(1)
        document["info"]["license"] = {"name": "MIT"}

    client = client_of(Configurator(), amend=amend)
    assert calls == []
    for name in ("", "/shop", ""):
        got = client.get("/openapi.json", extra_environ={"SCRIPT_NAME": name}).json["info"]
        assert got["license"] == {"name": "MIT"}
    assert calls == [1]


def test_amending_one_place_changes_no_other():
    def amend(document):
        document["paths"]["/a"]["get"]["responses"]["400"]["content"].clear()

    config = Configurator()
    config.get("/a", nothing)
    config.get("/b", documented)
    assert document_of(config, amend=amend)["paths"]["/b"]["get"]["responses"]["400"]["content"]


def served_bytes(config):
    return TestApp(config.make_wsgi_app()).get("/openapi.json").body


def test_bytes_do_not_depend_on_the_order_of_declarations():
    want = served_bytes(every_feature.make_config())
    for seed in range(3):
        parts = random.Random(seed).sample(every_feature.PARTS, len(every_feature.PARTS))
        assert served_bytes(every_feature.make_config(parts)) == want


def run_openapi(target, *arguments, cwd, **env):
    command = [sys.executable, "-m", "rakuda", "openapi", target, *arguments]
    return subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, timeout=120)


def test_command_prints_the_served_document_whatever_the_hash_seed():
    target = "support.every_feature:make_config"
    printed = {run_openapi(target, cwd=TESTS, PYTHONHASHSEED=seed).stdout for seed in "123"}
    assert len(printed) == 1
    assert json.loads(printed.pop()) == json.loads(served_bytes(every_feature.make_config()))


SHOP = '''
from rakuda import Configurator

class Database: ...

def connect() -> Database:
    raise SystemExit("A service was started.")

def tea(db: Database) -> str:
    """Thé."""

print("Loading.")
config = Configurator()
config.add_service(Database, connect, lifetime="app")
v1, v2 = config.group("/v1"), config.group("/v2")
v1.get("/tea", tea)
v2.get("/tea", tea)
'''


def test_command_needs_no_add_openapi_starts_no_service_and_prints_only_json(tmp_path):
    (tmp_path / "shop.py").write_text(SHOP, "utf-8")
    result = run_openapi("shop:config", cwd=tmp_path, PYTHONIOENCODING="ascii")
    document = json.loads(result.stdout)
    assert (result.returncode, result.stderr.strip()) == (0, b"Loading.")
    assert document["info"] == {"title": "shop:config", "version": "0"}
    assert [item["get"]["summary"] for item in document["paths"].values()] == ["Thé.", "Thé."]


def test_command_asks_which_of_several_documents(tmp_path):
    calls = "".join(f'{v}.add_openapi(title="Shop", version="{v}")\n' for v in ("v1", "v2"))
    (tmp_path / "shop.py").write_text(SHOP + calls, "utf-8")
    for arguments in ((), ("--document", "/v3/openapi.json")):
        refused = run_openapi("shop:config", *arguments, cwd=tmp_path)
        assert refused.returncode != 0
        assert b"--document with /v1/openapi.json or /v2/openapi.json" in refused.stderr
    chosen = run_openapi("shop:config", "--document", "/v2/openapi.json", cwd=tmp_path)
    assert list(json.loads(chosen.stdout)["paths"]) == ["/v2/tea"]
