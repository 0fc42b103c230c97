import csv
import io

import pytest

from ..issues import Issues

ISSUES = "/api/teams/acme/issues"


def test_only_declared_fields_are_sent(as_user):
    got = as_user("cy").post_json(ISSUES, {"title": "Stuck door"}, status=201).json
    assert got.pop("created").endswith("Z")
    want = {"number": 2, "title": "Stuck door", "text": "", "status": "open"}
    assert got == want | {"author": {"name": "cy"}}


def test_each_team_has_its_own_numbers_and_lists(as_user):
    eve, url = as_user("eve"), "/api/teams/globex/issues"
    eve.get(url + "/1", status=404)
    assert eve.post_json(url, {"title": "Ours"}).json["number"] == 1
    assert [each["title"] for each in eve.get(url).json["items"]] == ["Ours"]
    assert "Leaky tap" not in eve.get(url + ".csv")
    assert eve.get("/api/teams").json == [{"slug": "globex", "name": "Globex"}]


@pytest.mark.parametrize(
    ("name", "code", "want"), [("ann", 200, "closed"), ("bob", 200, "closed"), ("cy", 403, "open")]
)
def test_only_author_and_owner_change_an_issue(as_user, name, code, want):
    as_user(name).patch_json(ISSUES + "/1", {"status": "closed"}, status=code)
    got = as_user(name).get(ISSUES + "/1").json
    assert (got["status"], got["title"]) == (want, "Leaky tap")


def test_new_issue_does_not_shift_the_next_page(as_user):
    ann = as_user("ann")
    for _ in range(3):
        ann.post_json(ISSUES, {"title": "More"})
    first = ann.get(ISSUES, {"limit": 2}).json
    ann.post_json(ISSUES, {"title": "Meanwhile"})
    second = ann.get(ISSUES, {"limit": 2, "before": first["next_before"]}).json
    assert [each["number"] for each in first["items"] + second["items"]] == [4, 3, 2, 1]
    assert second["next_before"] is None
    assert ann.get(ISSUES, {"status": "closed"}).json["items"] == []


def test_author_is_mailed_about_the_comments_of_others(as_user, outbox):
    for name in "bob", "cy":
        as_user(name).post_json(ISSUES + "/1/comments", {"text": "Mine too."}, status=201)
    text = "cy wrote on “Leaky tap”:\n\nMine too.\n\nhttp://127.0.0.1:8080/teams/acme/issues/1\n"
    assert outbox == [("bob@example.org", "[acme] A comment on #1", text)]


def test_crash_leaves_no_comment_and_no_mail(as_user, outbox, monkeypatch, caplog):
    def comment_and_crash(*args, comment=Issues.comment):
        comment(*args)
        raise RuntimeError("after the comment")

    monkeypatch.setattr(Issues, "comment", comment_and_crash)
    as_user("cy").post_json(ISSUES + "/1/comments", {"text": "Lost."}, status=500)
    assert "RuntimeError: after the comment" in caplog.text
    assert (as_user("cy").get(ISSUES + "/1").json["comments"], outbox) == ([], [])


def test_export_has_more_than_a_page(as_user):
    ann = as_user("ann")
    for _ in range(100):
        ann.post_json(ISSUES, {"title": "More"})
    got = [int(line.partition(",")[0]) for line in ann.get(ISSUES + ".csv").text.splitlines()[1:]]
    assert got == list(range(101, 0, -1))


def test_export_holds_no_formula(as_user):
    want = {
        "=1+1": "'=1+1",
        " @SUM(A1)": "' @SUM(A1)",
        "\uff1d1": "'\uff1d1",
        'a;"+1\n-1\t=1': "a;'\"+1\n'-1\t'=1",
        'Café, "1+1=2"': 'Café, "1+1=2"',
    }
    ann = as_user("ann")
    for text in want:
        ann.post_json(ISSUES, {"title": "-x", "text": text})
    rows = list(csv.DictReader(io.StringIO(ann.get(ISSUES + ".csv").body.decode("utf-8-sig"))))
    got = [(row["title"], row["text"]) for row in reversed(rows)]
    assert got == [("Leaky tap", "It drips."), *(("'-x", text) for text in want.values())]
