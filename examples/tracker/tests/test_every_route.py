"""These tests take their routes from the app, so a new route cannot be forgotten."""

from urllib.parse import quote

import pytest

PATH = {"slug": "acme", "number": "1", "user_id": "1"}
ISSUE = {"title": "A title", "text": "A text", "status": "closed"}
OTHER = {"name": "Cy", "slug": "new", "email": "eve@example.org", "password": "a long password"}


def send(client, route, **changes):
    """Sends a request that the route would accept, but for the changes."""
    path = {name: quote(value) for name, value in (PATH | changes).items()}
    url = route.path.replace(":int", "").format(**path)
    if route.method != "GET" and url.startswith("/api"):
        body = {name: changes.get(name, value) for name, value in ISSUE.items()}
        return getattr(client, f"{route.method.lower()}_json")(url, body, status="*")
    return getattr(client, route.method.lower())(url, ISSUE | OTHER | changes, status="*")


def routes(client, part=""):
    return [each for each in client.app.tree.routes if part in each.path and each.name != "static"]


def test_other_teams_find_nothing(as_user):
    eve = as_user("eve")
    answers = [send(eve, route) for route in routes(eve, "{slug}")]
    got = {(each.status_code, "You are in no such team." in each) for each in answers}
    assert got == {(404, True)}


def test_visitor_gets_only_the_public_routes(visitor):
    def is_turned_away(answer):
        return answer.status_code == 401 or (answer.location or "").startswith("/sign-in")

    visitor.extra_environ["HTTP_X_CSRF_TOKEN"] = visitor.get("/sign-in").form["csrf_token"].value
    got = {
        each.name for each in routes(visitor) if not is_turned_away(send(visitor, each, email=""))
    }
    assert got == {"openapi", "sign_in", "sign_up"}


@pytest.mark.parametrize(
    ("name", "want"),
    [
        ("ann", set()),
        ("bob", {"members", "remove_member"}),
        ("cy", {"members", "remove_member", "set_status", "change_issue"}),
    ],
)
def test_what_owner_author_and_member_may_not_do(as_user, name, want):
    client = as_user(name)
    got = {(each.name, send(client, each).status_code) for each in routes(client, "{slug}")}
    assert {each for each in got if each[1] >= 400} == {(route, 403) for route in want}


@pytest.mark.parametrize(
    ("field", "want"),
    [
        ("name", {"home", "sign_up"}),
        ("email", {"members", "sign_in", "sign_up"}),
        ("title", {"new_issue", "create_issue", "change_issue"}),
        ("text", {"new_issue", "show_issue", "create_issue", "change_issue", "create_comment"}),
    ],
)
def test_nul_is_refused_wherever_it_would_reach_the_database(as_user, field, want):
    ann = as_user("ann")
    got = {
        send(ann, each, **{"email": "new@example.org", field: "a\0@example.org"}).status_code
        for each in routes(ann)
        if each.name in want and each.method != "GET"
    }
    assert got == {422}


@pytest.mark.parametrize("field", [*PATH, "before", "limit"])
def test_huge_number_or_nul_in_a_url_is_refused(as_user, field):
    ann = as_user("ann")
    lists = [each for each in routes(ann) if each.name in ("show_team", "list_issues")]
    got = {
        send(ann, each, **{field: value}).status_code
        for each in routes(ann, "{" + field) or lists
        for value in ("1\0", str(2**31), str(2**63), "9" * 5000)
    }
    assert got and got <= {404, 422}
