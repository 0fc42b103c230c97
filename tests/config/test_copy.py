"""`config.copy()`, and overriding what a group has from outside it."""

import importlib
import threading

import pytest
from support import call, problem
from support.projects import patterns, project_fixture, says  # noqa: F401

from rakuda import ConfigurationError, Configurator, Identity, Response, Tasks


@pytest.mark.parametrize("is_committed", [False, True])
def test_copy_takes_overrides_and_leaves_the_original_alone(is_committed):
    config = Configurator()
    config.get("/a", says("real"))
    if is_committed:
        config.commit()

    copy = config.copy()
    copy.get("/a", says("fake"), override=True)

    got = [call(each, "GET", "/a").text for each in (copy, config, config.copy(), copy.copy())]
    assert got == ["fake", "real", "real", "fake"]
    with pytest.raises(ConfigurationError, match="frozen"):
        config.get("/late", says(""))


def test_later_declaration_on_the_original_does_not_reach_the_copy():
    config = Configurator()
    copy = config.copy()
    config.get("/a", says(""))

    assert patterns(copy) == []


def test_copy_of_a_group_is_that_group_in_a_copy_of_the_app():
    config = Configurator()
    config.get("/home", says(""))
    copy = config.group("/admin").copy()
    copy.get("/new", says(""))

    assert patterns(copy) == ["GET /admin/new", "GET /home"]
    assert patterns(config) == ["GET /home"]


def test_copy_runs_no_include_again_and_keeps_its_own_to_itself():
    runs = []

    def first(config):
        runs.append("first")
        config.get("/first", says(""))

    def second(config):
        config.get("/second", says(""))

    config = Configurator()
    config.include(first)
    copy = config.copy()
    for each in (copy, config):
        each.include(first)
        each.include(second)

    assert patterns(copy) == patterns(config) == ["GET /first", "GET /second"]
    assert runs == ["first"]


def test_what_a_scanned_module_declares_on_the_original_reaches_every_copy(project):
    project.write(
        {
            "shop/__init__.py": "import rakuda\nconfig = rakuda.Configurator()\nconfig.scan()",
            "shop/views.py": "from shop import config\nconfig.get('/a', lambda: '')",
        }
    )
    config = importlib.import_module("shop").config

    got = [patterns(each) for each in (config.copy(), config.copy().copy(), config)]
    assert got == [["GET /a"]] * 3


def test_group_that_is_made_after_the_copy_stays_out_of_it(project):
    project.write(
        {
            "shop/__init__.py": "import rakuda\nconfig = rakuda.Configurator()\nconfig.scan()",
            "shop/views.py": "import shop\nshop.late.get('/a', lambda: '')",
        }
    )
    shop = importlib.import_module("shop")
    copy = shop.config.copy()
    shop.late = shop.config.group("/late")

    assert (patterns(copy), patterns(shop.config)) == ([], ["GET /late/a"])


def guarded():
    def whoami(identity: Identity):
        return identity.id

    def crash():
        raise KeyError

    config = Configurator()
    admin = config.group("/admin", name="admin")
    admin.set_authenticator(lambda credential: None)
    admin.add_error_handler(KeyError, lambda request, exc: Response("real"))
    admin.get("/me", whoami)
    admin.get("/crash", crash)
    return config


def test_authenticator_and_error_handler_of_a_group_are_replaced_by_its_name():
    config = guarded()
    config.set_authenticator(lambda: Identity("ann"), group="admin", override=True)
    config.add_error_handler(KeyError, lambda r, e: Response("fake"), group="admin", override=True)

    got = [call(config, "GET", path).text for path in ("/admin/me", "/admin/crash")]
    assert got == ["ann", "fake"]


def test_authenticator_for_an_unknown_group_is_a_problem():
    config = guarded()
    config.set_authenticator(lambda: None, group="admn", override=True)

    assert problem(config).fix == 'did you mean "admin"?'


def test_copy_can_run_its_tasks_in_the_requests_thread():
    threads = []

    def view(tasks: Tasks) -> None:
        tasks.add(lambda: threads.append(threading.current_thread()))

    config = Configurator()
    config.get("/", view)
    inline = config.copy(task_threads=0)
    for each in (inline, inline.copy(), config):
        with each.make_wsgi_app() as app:
            call(app)

    got = [thread is threading.current_thread() for thread in threads]
    assert got == [True, True, False]
    assert "task_threads" in problem(config.copy(task_threads=-1)).message
