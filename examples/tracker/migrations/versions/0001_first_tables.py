"""The first tables."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.schema import SchemaItem

revision = "0001"
down_revision = None


def table(name: str, *items: SchemaItem) -> None:
    key = sa.Column("id", sa.Integer, primary_key=True)
    op.create_table(name, key, sa.Column("created", sa.DateTime, nullable=False), *items)


def text(name: str, unique: bool = False) -> SchemaItem:
    return sa.Column(name, sa.String, nullable=False, unique=unique)


def integer(name: str, *links: sa.ForeignKey) -> SchemaItem:
    return sa.Column(name, sa.Integer, *links, nullable=False)


def upgrade() -> None:
    table(
        "users",
        text("email", unique=True),
        text("name"),
        text("password_hash"),
        sa.Column("token_hash", sa.String, unique=True),
    )
    table("teams", text("slug", unique=True), text("name"), integer("last_number"))
    table(
        "members",
        integer("team_id", sa.ForeignKey("teams.id")),
        integer("user_id", sa.ForeignKey("users.id")),
        text("role"),
        sa.UniqueConstraint("team_id", "user_id"),
    )
    table(
        "issues",
        integer("team_id", sa.ForeignKey("teams.id")),
        integer("number"),
        text("title"),
        text("text"),
        text("status"),
        integer("author_id", sa.ForeignKey("users.id")),
        sa.UniqueConstraint("team_id", "number"),
    )
    table(
        "comments",
        integer("issue_id", sa.ForeignKey("issues.id")),
        text("text"),
        integer("author_id", sa.ForeignKey("users.id")),
    )
    op.create_index("ix_members_user_id", "members", ["user_id"])
    op.create_index("ix_comments_issue_id", "comments", ["issue_id"])
