"""Fetches OpenAPI documents, and holds answers against them."""

from jsonschema import Draft202012Validator
from webtest import TestApp

from rakuda import Configurator


def client_of(config, **options):
    config.add_openapi(title="Test", version="1", **options)
    return TestApp(config.make_wsgi_app())


def document_of(config, **options):
    return client_of(config, **options).get("/openapi.json").json


class Described:
    """An app with one route, and what its document says of that route."""

    def __init__(self, view, pattern="GET /it", config=None, **options):
        config = config or Configurator()
        config.add_route(pattern, view, **options)
        self.client = client_of(config)
        self.document = self.client.get("/openapi.json").json
        (item,) = self.document["paths"].values()
        self.operation = item[pattern.split()[0].lower()]
        self.responses = self.operation["responses"]
        self.schemas = self.document.get("components", {}).get("schemas", {})
        self.parameters = {each["name"]: each for each in self.operation.get("parameters", ())}

    def body(self, media_type="application/json"):
        return self.operation["requestBody"]["content"][media_type]["schema"]

    def answer(self, status=200, media_type="application/json"):
        return self.responses[str(status)]["content"][media_type]["schema"]

    def problem(self, status):
        return self.answer(status, "application/problem+json")

    def fits(self, schema, value):
        whole = {**schema, "components": {"schemas": self.schemas}}
        checker = Draft202012Validator.FORMAT_CHECKER
        return Draft202012Validator(whole, format_checker=checker).is_valid(value)

    def gives(self, response):
        """Whether the document has this response's status, media type and JSON body."""
        content = self.responses.get(str(response.status_int), {}).get("content", {})
        media = content.get(response.content_type)
        return media is not None and self.fits(media["schema"], response.json)


def ref(name):
    return {"$ref": f"#/components/schemas/{name}"}
