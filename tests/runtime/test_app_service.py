"""Every App provides itself, so that code without a request can build links."""

from dataclasses import dataclass

import pytest
from webtest import TestApp as Client

from rakuda import App, ConfigurationError, Configurator, Tasks


@dataclass
class Links:
    app: App


def itself(app: App) -> App:
    return app


def test_view_service_and_task_get_the_app_that_runs_them():
    got = []

    def task(app: App) -> None:
        got.append(app)

    def view(app: App, links: Links, tasks: Tasks) -> None:
        got.extend([app, links.app])
        tasks.add(task)

    config = Configurator(task_threads=0)
    config.add_service(Links)
    config.get("/", view)
    config.add_openapi(title="Links", version="1", docs_path=None)
    first, second = config.make_wsgi_app(), config.make_wsgi_app()
    Client(first).get("/")
    Client(second).get("/")

    assert got == [first] * 3 + [second] * 3
    Client(first).get("/openapi.json", status=200)


@pytest.mark.parametrize("override", [False, True])
def test_registered_app_wins(override):
    inner = Configurator().make_wsgi_app()
    config = Configurator()
    config.add_instance(inner, override=override)

    assert inner.call(itself) is inner
    assert config.make_wsgi_app().call(itself) is inner


def test_factory_keeps_its_default():
    def links(app: App | None = None) -> Links:
        return Links(app)

    config = Configurator()
    config.add_service(Links, links, lifetime="app")

    assert config.make_wsgi_app().service(Links).app is None


def test_app_service_cannot_take_the_app():
    config = Configurator()
    config.add_service(Links, lifetime="app")

    with pytest.raises(ConfigurationError) as raised:
        config.commit()

    [problem] = raised.value.problems
    assert problem.message.endswith("needs the App, which is made after its services.")
    assert [each.file for each in problem.locations] == [__file__]
