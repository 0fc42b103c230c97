"""A small product on SQLAlchemy. It is served, run by an RQ worker, and read by type checkers."""

import os
from collections.abc import Iterator
from functools import cache

from pydantic import BaseModel
from sqlalchemy import Engine, UniqueConstraint, create_engine, select
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

from rakuda import App, Configurator, Response, Tasks, responses, route, service
from rakuda.errors import Conflict, NotFound


class Base(DeclarativeBase):
    pass


class Project(Base):
    __tablename__ = "projects"
    # Deferred, so that a second project of one name fails only as the transaction commits.
    __table_args__ = (UniqueConstraint("name", deferrable=True, initially="DEFERRED"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    secret: Mapped[str] = mapped_column(default="hidden")


class Notice(Base):
    __tablename__ = "notices"

    id: Mapped[int] = mapped_column(primary_key=True)
    text: Mapped[str]


class ProjectOut(BaseModel):
    id: int
    name: str


@service(lifetime="app")
def engine() -> Iterator[Engine]:
    engine = create_engine(os.environ["DATABASE_URL"], pool_size=12)
    Base.metadata.create_all(engine)
    yield engine
    engine.dispose()


@service
def session(engine: Engine) -> Iterator[Session]:
    with Session(engine) as session, session.begin():
        yield session


@service(errors=[NotFound])
def project(project_id: int, db: Session) -> Project:
    if (row := db.get(Project, project_id)) is None:
        raise NotFound()
    return row


@route("GET /projects/{project_id}", response_model=ProjectOut)
def show(project: Project) -> Project:
    return project


@route("GET /projects", response_model=list[ProjectOut])
def index(db: Session) -> list[Project]:
    return list(db.scalars(select(Project).order_by(Project.id)))


@route("POST /projects", status=201, errors=[Conflict], response_model=ProjectOut | None)
def create(name: str, db: Session, tasks: Tasks, fail: bool = False) -> Project:
    db.add(row := Project(name=name))
    db.flush()
    tasks.add(announce, row.id)
    if fail:
        raise Conflict()
    return row


@route("GET /export")
def export(db: Session) -> Response:
    def rows() -> Iterator[str]:
        for _ in range(1000):
            db.add(Notice(text="exported"))
            db.flush()
            yield "x" * 100_000

    return responses.stream(rows())


def announce(project_id: int, db: Session) -> None:
    row = db.get(Project, project_id)
    db.add(Notice(text=row.name if row else "missing"))


def configure() -> Configurator:
    config = Configurator()
    config.scan(__name__)
    return config


@cache
def worker_app() -> App:
    return configure().make_wsgi_app()


def create_job(name: str, fail: bool) -> None:
    worker_app().call(create, name, fail=fail)
