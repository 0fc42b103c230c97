"""The tables. A change here needs a migration: see the README."""

from datetime import UTC, datetime
from typing import Literal

from sqlalchemy import DateTime, Dialect, ForeignKey, MetaData, String, UniqueConstraint
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship
from sqlalchemy.types import TypeDecorator

Role = Literal["owner", "member"]
Status = Literal["open", "closed"]

# A migration can drop a constraint only by its name.
NAMES = {kind: kind + "_%(table_name)s_%(column_0_N_name)s" for kind in ("fk", "ix", "uq")}


class Moment(TypeDecorator[datetime]):
    """A time in UTC, which SQLite would give back without its zone."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    metadata = MetaData(naming_convention=NAMES)
    id: Mapped[int] = mapped_column(primary_key=True)
    created: Mapped[datetime] = mapped_column(Moment, default=lambda: datetime.now(UTC))


class User(Base):
    __tablename__ = "users"
    email: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    password_hash: Mapped[str]
    token_hash: Mapped[str | None] = mapped_column(unique=True)


class Team(Base):
    __tablename__ = "teams"
    slug: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    last_number: Mapped[int] = mapped_column(default=0)
    members: Mapped[list["Member"]] = relationship(back_populates="team", order_by="Member.id")


class Member(Base):
    __tablename__ = "members"
    __table_args__ = (UniqueConstraint("team_id", "user_id"),)
    team_id: Mapped[int] = mapped_column(ForeignKey("teams.id"))
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    role: Mapped[Role] = mapped_column(String)
    team: Mapped[Team] = relationship(back_populates="members")
    user: Mapped[User] = relationship(lazy="joined")

    def may_edit(self, issue: "Issue") -> bool:
        return self.role == "owner" or issue.author_id == self.user_id


class Issue(Base):
    __tablename__ = "issues"
    __table_args__ = (UniqueConstraint("team_id", "number"),)
    team_id: Mapped[int] = mapped_column(ForeignKey("teams.id"))
    number: Mapped[int]
    title: Mapped[str]
    text: Mapped[str]
    status: Mapped[Status] = mapped_column(String, default="open")
    author_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    team: Mapped[Team] = relationship()
    author: Mapped[User] = relationship(lazy="joined")
    comments: Mapped[list["Comment"]] = relationship(back_populates="issue", order_by="Comment.id")


class Comment(Base):
    __tablename__ = "comments"
    issue_id: Mapped[int] = mapped_column(ForeignKey("issues.id"), index=True)
    text: Mapped[str]
    author_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    issue: Mapped[Issue] = relationship(back_populates="comments")
    author: Mapped[User] = relationship(lazy="joined")
