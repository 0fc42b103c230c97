"""Services outside a request: `app.call` and `app.work`."""

from functools import partial
from typing import Annotated

import pytest
from support.services import Clock, Database, FixedClock, Pool, Users, tracked

from rakuda import Configurator, Header, Identity, Request


class Tenant:
    pass


class Report:
    def __init__(self, tenant: Tenant, clock: Clock):
        self.tenant, self.clock = tenant, clock


class Agent:
    def __init__(self, request: Request):
        pass


@pytest.fixture
def log():
    return []


@pytest.fixture
def app(log):
    def tenant(x_tenant: Annotated[str, Header()]) -> Tenant: ...

    config = Configurator()
    config.add_service(Database, tracked(Database, log))
    config.add_service(Pool, lifetime="app")
    config.add_instance(FixedClock(), Clock)
    config.add_service(Tenant, tenant)
    for cls in (Users, Report, Agent):
        config.add_service(cls)
    with config.make_wsgi_app() as app:
        yield app


def test_open_parameters_get_services_which_close_afterwards(app, log):
    def job(n: int, users: Users, /, word: str = "a", *rest, db: Database, clock: Clock, **more):
        return n, users.db is db, word, clock.now(), more

    assert app.call(job, 1, x=2) == (1, True, "a", 7, {"x": 2})
    assert log == ["open Database", "close Database"]


def test_argument_wins_over_a_service(app, log):
    def job(db: Database):
        return db

    assert [app.call(job, "a"), app.call(job, db="b"), app.call(partial(job, db="c"))] == [*"abc"]
    assert log == []


def test_methods_classes_and_built_ins_can_be_called(app):
    class Jobs:
        def run(self, n: "Unknown", clock: Clock):  # noqa: F821
            return n + clock.now()

    assert app.call(Jobs().run, 1) == app.call(Jobs.run, None, 1) == 8
    assert isinstance(app.call(Users).db, Database)
    assert app.call(max, 1, 2) == 2


def test_clean_up_sees_the_exception_which_is_then_raised(app, log):
    def job(db: Database):
        raise KeyError("x")

    with pytest.raises(KeyError):
        app.call(job)
    assert log == ["open Database", "close Database after KeyError"]


def test_failed_commit_is_raised():
    def failing():
        yield Database()
        raise OSError("commit")

    config = Configurator()
    config.add_service(Database, failing)
    with pytest.raises(OSError, match="commit"), config.make_wsgi_app().work() as work:
        work.service(Database)


def test_units_of_work_share_only_app_services(app):
    with app.work() as one, app.work() as other:
        assert one.service(Users).db is one.service(Database) is not other.service(Database)
        assert one.service(Pool) is other.service(Pool) is app.service(Pool)


def test_given_objects_stand_in_at_any_depth(app, log):
    def job(report: Report, users: Users, identity: Identity):
        return report.tenant, report.clock, users.db, identity.id

    given = {Tenant: "tenant", Clock: "clock", Database: None, Identity: Identity("cron")}
    with app.work(given=given) as work:
        assert work.call(job) == ("tenant", "clock", None, "cron")
    assert log == []


def test_optional_identity_is_none(app):
    def job(identity: Identity | None):
        return identity

    assert app.call(job) is None


def needs_input(db: Database, report: Report): ...
def needs_request(db: Database, agent: Agent): ...
def needs_identity(db: Database, identity: Identity): ...


@pytest.mark.parametrize(
    ("job", "want"),
    [
        (needs_input, 'needs Report needs Tenant needs .* input "x_tenant".* Fix: .*{Tenant: '),
        (needs_request, "needs_request needs Agent needs the request.* Fix: .*{Agent: "),
        (needs_identity, "needs_identity needs Identity.* Fix: .*{Identity: "),
    ],
)
def test_what_only_a_request_has_is_refused_before_anything_is_made(app, log, job, want):
    with pytest.raises(LookupError, match=want):
        app.call(job)
    assert log == []


def test_calls_that_cannot_work_are_refused(app):
    async def coroutine(): ...

    def generator(db: Database):
        yield

    def job(n: int): ...

    for arguments, want in [
        ([coroutine], "is async"),
        ([generator], "is a generator"),
        ([job], '"n" of .* gets no argument'),
        ([job, 1, 2], "too many"),
        ([None], "callable"),
    ]:
        with pytest.raises(TypeError, match=want):
            app.call(*arguments)


def test_wrong_given_is_refused(app):
    with pytest.raises(LookupError, match="No service provides FixedClock"):
        app.work(given={FixedClock: 1})
    with pytest.raises(TypeError, match="pass an Identity"):
        app.work(given={Identity: "ann"})


def test_nothing_is_made_after_the_end(app):
    with app.work() as work:
        pass
    with pytest.raises(RuntimeError, match="has ended"):
        work.service(Database)
    app.close()
    with pytest.raises(RuntimeError, match="has been closed"):
        app.call(Users)


def test_wrong_call_says_how_to_mend_it():
    class Database: ...

    class Booking: ...

    def booking(booking_id: int) -> Booking: ...
    def remind(db: Database, booking_id: int): ...
    def show(row: Booking): ...

    config = Configurator()
    config.add_instance(Database())
    config.add_service(Booking, booking)
    app = config.make_wsgi_app()

    with pytest.raises(TypeError, match='has filled "db", so put the services last'):
        app.call(remind, 7)
    with pytest.raises(TypeError, match="pass the function and then its arguments"):
        app.call(remind(Database(), 7))
    with pytest.raises(TypeError, match=r"Pass the .*Booking itself as row="):
        app.call(show, booking_id=7)
