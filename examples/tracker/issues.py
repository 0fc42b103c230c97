"""One team's issues, for the pages and the API alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, NewType

from msgspec import UNSET, Meta, Struct, UnsetType, structs
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from rakuda import Tasks, service
from rakuda.errors import Forbidden, NotFound

from .fields import Line, Number, Remark, Text
from .jobs import hand_over
from .models import Comment, Issue, Member, Status, Team

EditableIssue = NewType("EditableIssue", Issue)


@dataclass
class NewIssue:
    title: Line
    text: Text = ""


class Changes(Struct, forbid_unknown_fields=True):
    title: Line | UnsetType = UNSET
    text: Text | UnsetType = UNSET
    status: Status | UnsetType = UNSET


@dataclass
class NewComment:
    text: Remark


@dataclass
class Search:
    status: Status | None = None
    before: Number | None = None
    limit: Annotated[int, Meta(ge=1, le=100)] = 20


@dataclass
class Page:
    items: Sequence[Issue]
    next_before: int | None


@service(errors=[NotFound])
def load_issue(number: Number, member: Member, db: Session) -> Issue:
    issue = db.scalar(select(Issue).filter_by(team_id=member.team_id, number=number))
    if issue is None:
        raise NotFound("The team has no such issue.")
    return issue


@service(errors=[Forbidden])
def editable_issue(issue: Issue, member: Member) -> EditableIssue:
    if not member.may_edit(issue):
        raise Forbidden("Only the issue's author or the team's owner may change it.")
    return EditableIssue(issue)


@service
@dataclass
class Issues:
    db: Session
    member: Member
    tasks: Tasks

    def page(self, search: Search) -> Page:
        """The newest first. A page starts at a number, so new issues do not shift it."""
        query = select(Issue).filter_by(team_id=self.member.team_id).order_by(Issue.number.desc())
        if search.status:
            query = query.where(Issue.status == search.status)
        if search.before:
            query = query.where(Issue.number < search.before)
        found = self.db.scalars(query.limit(search.limit + 1)).all()
        items = found[: search.limit]
        return Page(items, items[-1].number if len(found) > len(items) else None)

    def all(self) -> Iterator[Issue]:
        """A page at a time: a cursor left open for a slow client would hold up SQLite's writers."""
        page = self.page(Search(limit=100))
        yield from page.items
        while page.next_before:
            page = self.page(Search(before=page.next_before, limit=100))
            yield from page.items

    def add(self, new: NewIssue) -> Issue:
        # The database counts, and locks the team's row, so no two servers give out one number.
        team = self.member.team
        count = update(Team).filter_by(id=team.id).values(last_number=Team.last_number + 1)
        number = self.db.scalars(count.returning(Team.last_number)).one()
        issue = Issue(
            team=team, number=number, title=new.title, text=new.text, author=self.member.user
        )
        self.db.add(issue)
        self.db.flush()
        return issue

    def change(self, issue: EditableIssue, changes: Changes) -> None:
        for name, value in structs.asdict(changes).items():
            if value is not UNSET:
                setattr(issue, name, value)

    def comment(self, issue: Issue, new: NewComment) -> Comment:
        comment = Comment(issue=issue, text=new.text, author=self.member.user)
        self.db.add(comment)
        self.db.flush()
        self.tasks.add(hand_over, comment.id)  # runs only once the transaction has committed
        return comment
