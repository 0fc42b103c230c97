"""The pages. A view with a form shows it, shows it again with its errors, and acts on it."""

from typing import Annotated

from sqlalchemy.exc import IntegrityError

from rakuda import Form, Query, Request, Response, Submission, error_handler, responses, route
from rakuda.errors import Conflict, HTTPError, Unauthorized

from .accounts import Accounts, SignIn, SignUp, replace_token
from .fields import Number
from .issues import Changes, EditableIssue, Issues, NewComment, NewIssue, Search
from .models import Issue, Member, Status, User
from .teams import NewMember, NewTeam, OwnedTeam, Teams

FORM = ["GET", "POST"]


def form_page(template: str, form: Submission[object], **values: object) -> Response:
    status = 422 if form.errors else 200
    return responses.template(template, {"form": form, **values}, status=status)


def enter(request: Request, user: User, next: str = "") -> Response:
    request.session.clear()
    request.session.update(user=user.id, name=user.name)
    return responses.redirect(next, fallback=request.url_for("home"))


def to_issue(request: Request, issue: Issue) -> Response:
    url = request.url_for("show_issue", slug=issue.team.slug, number=issue.number)
    return responses.redirect(url)


@route("/sign-up", method=FORM, group="public")
def sign_up(form: Submission[SignUp], accounts: Accounts, request: Request) -> Response:
    if form.value and accounts.find(form.value.email):
        form.add_error("email", "Already has an account.")
    if not form.value:
        return form_page("sign_up.html", form)
    return enter(request, accounts.add(form.value))


@route("/sign-in", method=FORM, group="public")
def sign_in(
    form: Submission[SignIn], accounts: Accounts, request: Request, next: str = ""
) -> Response:
    if form.value:
        if user := accounts.verify(form.value):
            return enter(request, user, next)
        form.add_error("", "The e-mail address or the password is wrong.")
    return form_page("sign_in.html", form)


@route("POST /sign-out", group="private")
def sign_out(request: Request) -> Response:
    request.session.clear()
    return responses.redirect(request.url_for("sign_in"))


@route("/", method=FORM, group="private")
def home(form: Submission[NewTeam], teams: Teams, request: Request) -> Response:
    if form.value and teams.is_taken(form.value.slug):
        form.add_error("slug", "Is taken.")
    if not form.value:
        return form_page("home.html", form, teams=teams.mine())
    return responses.redirect(request.url_for("show_team", slug=teams.add(form.value).slug))


@route("/token", method=FORM, group="private")
def token(user: User, request: Request) -> Response:
    values = {"token": replace_token(user) if request.method == "POST" else None}
    return responses.template("token.html", values, headers={"Cache-Control": "no-store"})


@route("GET /teams/{slug}", group="private")
def show_team(search: Annotated[Search, Query()], member: Member, issues: Issues) -> Response:
    values = {"member": member, "search": search, "page": issues.page(search)}
    return responses.template("team.html", values)


@route("/teams/{slug}/members", method=FORM, group="private")
def members(
    form: Submission[NewMember], team: OwnedTeam, teams: Teams, accounts: Accounts, request: Request
) -> Response:
    if form.value:
        if user := accounts.find(form.value.email):
            teams.admit(team, user)
            request.flash(f"{user.name} is in the team.")
            return responses.redirect(request.url_for("members", slug=team.slug))
        form.add_error("email", "Has no account yet.")
    return form_page("members.html", form, team=team)


@route("POST /teams/{slug}/members/{user_id:int}/remove", group="private")
def remove_member(user_id: Number, team: OwnedTeam, teams: Teams, request: Request) -> Response:
    teams.remove(team, user_id)
    return responses.redirect(request.url_for("members", slug=team.slug))


@route("/teams/{slug}/issues/new", method=FORM, group="private")
def new_issue(form: Submission[NewIssue], issues: Issues, request: Request) -> Response:
    if not form.value:
        return form_page("new_issue.html", form, team=issues.member.team)
    return to_issue(request, issues.add(form.value))


@route("/teams/{slug}/issues/{number:int}", method=FORM, group="private")
def show_issue(
    form: Submission[NewComment], issue: Issue, issues: Issues, request: Request
) -> Response:
    if not form.value:
        return form_page("issue.html", form, issue=issue, may_edit=issues.member.may_edit(issue))
    issues.comment(issue, form.value)
    return to_issue(request, issue)


@route("POST /teams/{slug}/issues/{number:int}/status", group="private")
def set_status(
    status: Annotated[Status, Form()], issue: EditableIssue, issues: Issues, request: Request
) -> Response:
    issues.change(issue, Changes(status=status))
    request.flash(f"Issue #{issue.number} is {status}.")
    return to_issue(request, issue)


@error_handler(Unauthorized)
def to_sign_in(request: Request, exc: Unauthorized) -> Response:
    next = request.path_qs if request.method == "GET" else None
    return responses.redirect(request.url_for("sign_in", next=next))


@error_handler(IntegrityError)
def lost_a_race(request: Request, exc: IntegrityError) -> Conflict:
    """Two requests found one name free, as after a double click, and the other was first."""
    return Conflict("That has just been added. Go back and reload the page.")


@error_handler(HTTPError)
def error_page(request: Request, exc: HTTPError) -> Response:
    return responses.template("error.html", {"error": exc}, status=exc.status)
