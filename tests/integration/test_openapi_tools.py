"""Outside tools hold the document against the specification and against the running app."""

import importlib
import io
import os
import subprocess
import sys
import xml.etree.ElementTree as ET
from datetime import date
from pathlib import Path

import pytest
from openapi_spec_validator import OpenAPIV31SpecValidator
from support import every_feature
from support.servers import fetch, running

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
)
# By the names of the security schemes, so the document alone says how each is sent.
CREDENTIALS = f"""
[auth.openapi]
Bearer = {{ bearer = "{every_feature.ADMIN_TOKEN}" }}
Basic = {{ username = "ada", password = "{every_feature.PASSWORD}" }}
Token = {{ api_key = "Token {every_feature.KEY}" }}
APIKeyHeader = {{ api_key = "{every_feature.KEY}" }}
APIKeyQuery = {{ api_key = "{every_feature.KEY}" }}
APIKeyCookie = {{ api_key = "{every_feature.KEY}" }}
"""


@pytest.fixture(scope="module")
def server():
    with running(every_feature.make_config()) as server:
        yield server


def run_tool(name, *arguments, cwd):
    folder = Path(sys.executable).parent
    env = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
    env["PATH"] = f"{folder}{os.pathsep}{env['PATH']}"
    command = [folder / name, *arguments]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=900)


def test_validator_accepts_the_document(server):
    document = fetch(server.url + "/openapi.json").json
    assert [error.message for error in OpenAPIV31SpecValidator(document).iter_errors()] == []


def schemathesis(url, folder, *arguments):
    (folder / "schemathesis.toml").write_text(CREDENTIALS)
    return run_tool(
        *("schemathesis", "run", url + "/openapi.json", "--checks", ",".join(CHECKS)),
        *("--seed", "1", "--max-examples", "15", "--generation-database", "none"),
        *("--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"),
        *("--max-redirects", "0", "--report-junit-path", "report.xml", "--no-color"),
        *arguments,
        cwd=folder,
    )


def test_schemathesis_finds_no_answer_that_the_document_does_not_give(server, tmp_path):
    result = schemathesis(server.url, tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Authentication failed" not in result.stdout
    paths = fetch(server.url + "/openapi.json").json["paths"]
    cases = ET.parse(tmp_path / "report.xml").iter("testcase")
    got = {case.get("name") for case in cases if case.find("skipped") is None}
    want = {f"{m.upper()} {path}" for path, item in paths.items() for m in item if m[:2] != "x-"}
    assert got == want


def test_schemathesis_notices_a_document_that_is_wrong(tmp_path):
    def spoil(document):
        document["components"]["schemas"]["Product"]["properties"]["id"] = {"type": "string"}

    config = every_feature.make_config([every_feature.products, every_feature.accounts])
    config.add_openapi(title="Shop", version="1", amend=spoil)
    with running(config) as server:
        result = schemathesis(server.url, tmp_path, "--include-operation-id", "list_products")
    assert result.returncode == 1
    assert "Response violates schema" in result.stdout


@pytest.fixture(scope="module")
def generated(server, tmp_path_factory):
    """Imports a module of the generated client."""
    folder = tmp_path_factory.mktemp("client")
    (folder / "openapi.json").write_bytes(fetch(server.url + "/openapi.json").body)
    result = run_tool(
        *("openapi-python-client", "generate", "--path", "openapi.json"),
        *("--meta", "none", "--output-path", "shop_client"),
        cwd=folder,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield lambda name: importlib.import_module(f"shop_client.{name}")


@pytest.fixture
def call(generated, server):
    def call(operation, token=every_feature.ADMIN_TOKEN, **arguments):
        with generated("client").AuthenticatedClient(
            server.url,
            token=token,
            raise_on_unexpected_status=True,
            httpx_args={"trust_env": False},
        ) as client:
            return generated(f"api.{operation}").sync(client=client, **arguments)

    return call


def test_generated_client_has_every_operation(generated, server):
    paths = fetch(server.url + "/openapi.json").json["paths"]
    folder = Path(generated("api").__file__).parent
    files = list(folder.glob("*/[!_]*.py"))
    got = {f.stem for f in files if generated(f"api.{f.parent.name}.{f.stem}").sync_detailed}
    want = {o["operationId"] for item in paths.values() for o in item.values() if "responses" in o}
    assert got == want - {"list_flags"}  # this generator cannot send a list in a header


def test_generated_client_sends_and_reads_models(call, generated):
    models = generated("models")
    created = call("products.create_product", body=models.NewProduct("Tea", "4.50"))
    assert (created.name, created.unit_price, created.added) == ("Tea", "4.50", every_feature.NOON)
    page = call("products.list_products", limit=5, colours=[models.Colour.RED])
    assert [type(each) for each in page.items] == [models.Product]
    review = call("orders.add_review", body=models.ReviewInput(5, "ada@example.com"))
    assert review.is_praise is True


@pytest.mark.filterwarnings("ignore:Setting per-request cookies")  # in the generated code
def test_generated_client_sends_parameters_forms_and_files(call, generated):
    models, file = generated("models"), generated("types").File
    found = call("default.search", day=date(2030, 1, 2), ids=[1, 2])
    assert (found["day"], found["ids"]) == ("2030-01-02", "[1, 2]")
    signup = models.SignUpBody("ada@example.com", 36)
    assert call("default.sign_up", body=signup) == "Welcome, ada@example.com"
    cover, more = (file(io.BytesIO(data), "a.png") for data in (b"123", b"12345"))
    assert call("default.upload_pictures", body=models.UploadPicturesBody(cover, [more])) == [3, 5]
    assert 'data: {"count":2}' in call("default.ticks")


def test_generated_client_tells_errors_apart(call, generated):
    models = generated("models")

    def order(number, quantity):
        fields = {
            "payment": {"type": "card", "number": number},
            "quantities": {"red": quantity},
            "address": {"street": "High Street"},
        }
        return call("orders.place_order", body=models.Order.from_dict(fields))

    assert order("1234", 1).state == "open"
    assert order("1234", 501).details.left == 500
    assert type(order("0000", 1)) is models.PaymentDeclined
    assert [each.field for each in order("12", 1).errors] == ["payment.number"]
    new = models.NewProduct("Tea", "1")
    got = [
        type(call("products.create_product", token, body=new)) for token in ("no", "reader-token")
    ]
    assert got == [models.Unauthorized, models.Forbidden]
