from support import call

from rakuda import Configurator


def view() -> str: ...


def document_of(config):
    config.add_openapi(title="T", version="1")
    return call(config, "GET", "/openapi.json").json


def test_public_operation_says_so_beside_a_guarded_one():
    config = Configurator()
    config.set_authenticator(lambda credential: None)
    config.get("/public", view)
    config.get("/guarded", view, auth=True)
    config.get("/shared/{id:int}", lambda id: None, auth=True)
    config.get("/shared/{id}", lambda id: None)
    got = {path: item["get"]["security"] for path, item in document_of(config)["paths"].items()}
    want = {"/public": [], "/guarded": [{"Bearer": []}], "/shared/{id}": [{"Bearer": []}, {}]}
    assert got == want


def test_document_with_no_guard_says_so_once():
    config = Configurator()
    config.get("/public", view)
    got = document_of(config)
    assert got["security"] == []
    assert "security" not in got["paths"]["/public"]["get"]
