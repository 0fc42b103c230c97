import pytest
from webtest import TestApp as Client

from ..accounts import Accounts
from ..teams import Teams

DEE = {"email": "Dee@example.org", "password": "sésame, ouvre-toi"}


def submit(page, status=303, **fields):
    form = page.forms[max(key for key in page.forms if isinstance(key, int))]
    for name, value in fields.items():
        form[name] = value
    return form.submit(status=status)


@pytest.fixture
def dee(visitor):
    submit(visitor.get("/sign-up"), name="Dee", **DEE)
    submit(visitor.get("/"), name="Dee & Co", slug="dee")
    return visitor


def test_sign_in_leads_back_to_the_page(dee):
    dee.get("/").forms[0].submit()  # signs out
    page = dee.get("/teams/dee?status=open", status=303).follow()
    page = submit(page, 422, email="dee@example.org", password="a wrong guess")
    assert "password is wrong" in page and "a wrong guess" not in page
    assert submit(page, **DEE).location == "/teams/dee?status=open"
    assert submit(dee.get("/sign-in?next=//elsewhere.example"), **DEE).location == "/"


def test_session_and_token_open_the_same_routes(dee):
    old, new = (submit(dee.get("/token"), 200).html.code.text for _ in range(2))
    script, url = Client(dee.app), "/api/teams/dee/issues"
    script.authorization = ("Bearer", new)
    script.post_json(url, {"title": "From a script"}, status=201)
    assert dee.get(url).json == script.get(url).json
    dee.post_json(url, {"title": "A cookie needs a CSRF token"}, status=403)
    dee.get(url, headers={"Authorization": f"Bearer {old}"}, status=401)


def test_form_comes_back_with_its_errors_and_what_was_typed(dee):
    page = submit(dee.get("/teams/dee/issues/new"), 422, title=" ", text="<b>Kept</b>")
    assert page.html.find(role="alert").text == "Must be one line of text."
    page = submit(page, title="Tap").follow()
    assert page.html.article.p.text == "<b>Kept</b>"
    assert "Issue #1 is closed." in page.forms[1].submit().follow()
    assert "Already has an account." in submit(dee.get("/sign-up"), 422, name="D", **DEE)


def test_taken_name_is_refused_even_in_a_race(dee, monkeypatch):
    assert "Is taken." in submit(dee.get("/"), 422, name="Again", slug="dee")
    monkeypatch.setattr(Teams, "is_taken", lambda self, slug: False)
    assert "just been added" in submit(dee.get("/"), 409, name="Again", slug="dee")


def test_owner_admits_and_removes_members(as_user, outbox):
    as_user("bob").get("/teams/acme/members", status=403)
    page = submit(as_user("ann").get("/teams/acme/members"), email="eve@example.org").follow()
    assert "Leaky tap" in as_user("eve").get("/teams/acme")

    remove_bob = page.forms[0]
    as_user("eve").post(remove_bob.action.replace("acme", "globex"), status=303)
    as_user("bob").get("/teams/acme", status=200)
    remove_bob.submit(status=303)
    as_user("bob").get("/teams/acme", status=404)
    submit(as_user("ann").get("/teams/acme/issues/1"), text="Bob must not hear of this.")
    assert outbox == []


def test_owner_cannot_be_removed(as_user):
    ann = as_user("ann")
    with ann.app.work() as work:
        ann_id = work.service(Accounts).find("ann@example.org").id
    ann.post(f"/teams/acme/members/{ann_id}/remove", status=303)
    ann.get("/teams/acme/members", status=200)


def test_guessing_passwords_is_limited(visitor):
    got = [visitor.get("/sign-in", status="*").status_code for _ in range(31)]
    assert got == [200] * 30 + [429]


def test_unknown_url_is_a_page_or_a_problem_document(visitor):
    assert visitor.get("/nothing", status=404).content_type == "text/html"
    assert visitor.get("/api/nothing", status=404).content_type == "application/problem+json"
