"""The JSON API, under /api. Views return rows, and only the fields named here are sent."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from rakuda import Query, Request, Response, error_handler, responses, route
from rakuda.errors import HTTPError

from .export import as_csv
from .issues import Changes, EditableIssue, Issues, NewComment, NewIssue, Page, Search
from .models import Comment, Issue, Status, Team
from .teams import Teams


@dataclass
class TeamOut:
    slug: str
    name: str


@dataclass
class Author:
    name: str


@dataclass
class IssueOut:
    number: int
    title: str
    text: str
    status: Status
    author: Author
    created: datetime


@dataclass
class CommentOut:
    text: str
    author: Author
    created: datetime


@dataclass
class Discussion(IssueOut):
    comments: list[CommentOut]


@dataclass
class PageOut:
    items: list[IssueOut]
    next_before: int | None


@route("GET /teams", response_model=list[TeamOut])
def list_teams(teams: Teams) -> Sequence[Team]:
    return teams.mine()


@route("GET /teams/{slug}/issues", response_model=PageOut)
def list_issues(search: Annotated[Search, Query()], issues: Issues) -> Page:
    """The newest first. For the next page, send `next_before` as `before`."""
    return issues.page(search)


@route("GET /teams/{slug}/issues.csv")
def export_issues(issues: Issues) -> Response:
    return responses.stream(as_csv(issues.all()), download=f"{issues.member.team.slug}.csv")


@route("POST /teams/{slug}/issues", status=201, response_model=IssueOut)
def create_issue(body: NewIssue, issues: Issues) -> Issue:
    return issues.add(body)


@route("GET /teams/{slug}/issues/{number:int}", response_model=Discussion)
def get_issue(issue: Issue) -> Issue:
    return issue


@route("PATCH /teams/{slug}/issues/{number:int}", response_model=IssueOut)
def change_issue(issue: EditableIssue, body: Changes, issues: Issues) -> Issue:
    issues.change(issue, body)
    return issue


@route("POST /teams/{slug}/issues/{number:int}/comments", status=201, response_model=CommentOut)
def create_comment(issue: Issue, body: NewComment, issues: Issues) -> Comment:
    return issues.comment(issue, body)


@error_handler(HTTPError)
def as_problem_document(request: Request, exc: HTTPError) -> HTTPError:
    """The nearest group's handler wins, so the API gets no error page and no redirect."""
    return exc
