"""The 19 operations of the Conduit example."""

import re
from urllib.parse import quote

import pytest
from support.conduit import PASSWORD, Visitor, conduit, errors

GUARDED = [
    ("GET", "/user"),
    ("PUT", "/user"),
    ("POST", "/profiles/{username}/follow"),
    ("DELETE", "/profiles/{username}/follow"),
    ("GET", "/articles/feed"),
    ("POST", "/articles"),
    ("PUT", "/articles/{slug}"),
    ("DELETE", "/articles/{slug}"),
    ("POST", "/articles/{slug}/comments"),
    ("DELETE", "/articles/{slug}/comments/{id}"),
    ("POST", "/articles/{slug}/favorite"),
    ("DELETE", "/articles/{slug}/favorite"),
]
OPEN = [
    ("POST", "/users"),
    ("POST", "/users/login"),
    ("GET", "/profiles/{username}"),
    ("GET", "/articles"),
    ("GET", "/articles/{slug}"),
    ("GET", "/articles/{slug}/comments"),
    ("GET", "/tags"),
]
ADA = {"username": "ada", "bio": "", "image": "", "following": False}
NEW_USER = {"username": "eve", "email": "eve@example.org", "password": PASSWORD}


@pytest.fixture
def guest(tmp_path):
    with conduit(tmp_path / "conduit.sqlite3") as visitor:
        yield visitor


@pytest.fixture
def ada(guest):
    return guest.register("ada")


@pytest.fixture
def bob(guest):
    return guest.register("bob")


def fields_of(reply):
    return [message.partition(":")[0] for message in reply["errors"]["body"]]


# The API as a whole


def test_document_lists_the_19_operations_and_which_need_a_token(guest):
    paths = guest.http.get("/openapi.json").json["paths"]

    got = {
        (method.upper(), path.removeprefix("/api")): operation.get("security") == [{"Token": []}]
        for path, operations in paths.items()
        for method, operation in operations.items()
    }

    assert got == dict.fromkeys(GUARDED, True) | dict.fromkeys(OPEN, False)
    assert len(got) == 19


def test_docs_page_is_served(guest):
    assert "Conduit" in guest.http.get("/docs").text


def test_guarded_operations_refuse_a_missing_or_false_token(guest, ada):
    ada.comment(ada.publish()["slug"])

    for visitor in (guest, Visitor(guest.http, "not.a.token")):
        for method, path in GUARDED:
            got = visitor.call(method, path.format(username="ada", slug="dragons", id=1), None, 401)
            assert list(got) == ["errors"]


def test_operations_on_what_does_not_exist_are_404(ada):
    body = {"article": {"title": "New"}, "comment": {"body": "Hello"}}

    for method, path in GUARDED + OPEN:
        if "{" in path:
            target = path.format(username="nobody", slug="nothing", id=1)
            got = ada.call(method, target, body if method in ("POST", "PUT") else None, 404)
            want = "No article has this slug." if "{slug}" in path else "No user has this name."
            assert got == errors(want)


def test_request_without_a_body_may_say_that_it_is_json(ada, bob):
    ada.publish()
    headers = {"Authorization": f"Token {bob.token}", "Content-Type": "application/json"}

    for method, path in [
        ("GET", "/api/articles"),
        ("POST", "/api/profiles/ada/follow"),
        ("POST", "/api/articles/dragons/favorite"),
        ("DELETE", "/api/articles/dragons/favorite"),
    ]:
        assert bob.http.request(path, method=method, headers=headers).status_int == 200


@pytest.mark.parametrize(
    ("method", "path", "body", "content_type", "status"),
    [
        ("POST", "/api/users", b"{", "application/json", 400),
        ("GET", "/api/nothing", b"", "application/json", 404),
        ("PATCH", "/api/user", b"", "application/json", 405),
        ("POST", "/api/users", b" " * (2**20 + 1), "application/json", 413),
        ("POST", "/api/users", b"user=ada", "text/plain", 415),
        ("POST", "/api/users", b"[]", "application/json", 422),
    ],
    ids=["400", "404", "405", "413", "415", "422"],
)
def test_frameworks_own_errors_have_the_realworld_shape(
    guest, method, path, body, content_type, status
):
    got = guest.http.request(
        path, method=method, body=body, content_type=content_type, status=status
    )

    [message] = got.json["errors"]["body"]
    assert (got.content_type, got.json) == ("application/json", errors(message))


def test_browser_on_another_origin_may_send_a_token_and_read_errors(guest):
    origin = {"Origin": "https://front.example"}
    asks = {
        "Access-Control-Request-Method": "PUT",
        "Access-Control-Request-Headers": "authorization,content-type,x-requested-with",
    }

    preflight = guest.http.options("/api/user", headers=origin | asks, status=204)
    refusal = guest.http.get("/api/user", headers=origin, status=401)

    assert "authorization" in preflight.headers["Access-Control-Allow-Headers"].lower()
    assert refusal.headers["Access-Control-Allow-Origin"] == "*"
    assert refusal.headers["WWW-Authenticate"] == "Token"


# Users


def test_registering_gives_the_account_and_a_token_that_works(guest):
    got = guest.post("/users", {"user": NEW_USER}, 201)

    token = got["user"]["token"]
    want = {"username": "eve", "email": "eve@example.org", "bio": "", "image": "", "token": token}
    assert got == Visitor(guest.http, token).get("/user") == {"user": want}


def test_registering_lists_every_wrong_field(guest):
    got = guest.post("/users", {"user": {"email": "eve", "password": ""}}, 422)

    assert got == errors(
        "user.username: Is required.",
        "user.email: Must be an email address.",
        "user.password: Must have at least 1 character.",
    )


@pytest.mark.parametrize("name", ["", " ", " eve", "eve ", "eve\n", "a/b", "..", "\0", "e" * 65])
def test_name_that_cannot_stand_in_a_url_is_refused(guest, name):
    got = guest.post("/users", {"user": NEW_USER | {"username": name}}, 422)

    assert fields_of(got) == ["user.username"]


@pytest.mark.parametrize("name", ["Ada Lovelace", "o'brien", "らくだ", "100%", "a.b?c#d"])
def test_unusual_name_has_a_profile(guest, name):
    guest.post("/users", {"user": NEW_USER | {"username": name}}, 201)

    assert guest.get(f"/profiles/{quote(name)}")["profile"]["username"] == name


def test_name_and_address_are_unique_in_any_case(guest, ada, bob):
    user = {"username": "ADA", "email": "Ada@Example.org", "password": PASSWORD}

    want = errors("user.username: Is already taken.", "user.email: Is already taken.")
    assert guest.post("/users", {"user": user}, 422) == want
    assert bob.put("/user", {"user": user}, 422) == want
    assert ada.put("/user", {"user": user})["user"]["username"] == "ADA"


def test_logging_in_gives_a_token_for_that_user(guest, ada, bob):
    assert guest.log_in("BOB").get("/user")["user"]["username"] == "bob"


@pytest.mark.parametrize(
    ("email", "password"), [("ada@example.org", "wrong"), ("eve@example.org", PASSWORD), ("", "")]
)
def test_failed_login_does_not_say_which_part_was_wrong(guest, ada, email, password):
    got = guest.post("/users/login", {"user": {"email": email, "password": password}}, 401)

    assert got == errors("The email address or the password is wrong.")


def test_login_needs_both_fields(guest):
    got = guest.post("/users/login", {"user": {"email": "ada@example.org"}}, 422)

    assert got == errors("user.password: Is required.")


def test_update_changes_only_what_it_names(ada, bob):
    ada.put("/user", {"user": {"bio": "Counts", "image": "https://example.org/a.png"}})

    got = ada.put("/user", {"user": {"username": "lovelace", "image": ""}})

    want = {"username": "lovelace", "email": "ada@example.org", "bio": "Counts", "image": ""}
    assert got == ada.get("/user") == {"user": want | {"token": ada.token}}
    assert bob.get("/user")["user"]["bio"] == ""


@pytest.mark.parametrize("field", ["bio", "image"])
def test_null_clears_a_part_of_the_profile(ada, field):
    before = ada.put("/user", {"user": {"bio": "Counts", "image": "a.png"}})["user"]

    got = ada.put("/user", {"user": {field: None}})["user"]

    assert got == before | {field: ""}


@pytest.mark.parametrize(
    ("changes", "field"),
    [({}, "user"), ({"email": None}, "user.email"), ({"password": ""}, "user.password")],
)
def test_update_that_is_empty_or_invalid_is_refused(ada, changes, field):
    assert fields_of(ada.put("/user", {"user": changes}, 422)) == [field]


def test_new_password_replaces_the_old_and_revokes_the_other_tokens(guest, ada, bob):
    elsewhere = guest.log_in("ada")
    ada.put("/user", {"user": {"bio": "This revokes nothing"}})
    elsewhere.get("/user")

    ada.put("/user", {"user": {"password": "battery staple"}})

    elsewhere.get("/user", 401)
    guest.post("/users/login", {"user": {"email": "ada@example.org", "password": PASSWORD}}, 401)
    visitors = [ada, guest.log_in("ada", "battery staple"), bob]
    assert [each.get("/user")["user"]["username"] for each in visitors] == ["ada", "ada", "bob"]


# Profiles


def test_profile_is_public_and_holds_no_address(guest, ada):
    assert guest.get("/profiles/ada") == {"profile": ADA}


def test_following_is_one_way_and_may_be_repeated(guest, ada, bob):
    for _ in range(2):
        assert bob.post("/profiles/ada/follow") == {"profile": ADA | {"following": True}}
    assert bob.get("/profiles/ada")["profile"]["following"] is True
    assert ada.get("/profiles/bob")["profile"]["following"] is False
    assert guest.get("/profiles/ada") == {"profile": ADA}

    for _ in range(2):
        assert bob.delete("/profiles/ada/follow") == {"profile": ADA}


def test_following_oneself_is_refused(ada):
    assert ada.post("/profiles/ada/follow", status=422) == errors("You cannot follow yourself.")


# Articles


def test_published_article_is_public(guest, ada):
    got = ada.publish("How to Train Your Dragon", tagList=["training", "dragons", "training"])

    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", got["createdAt"])
    assert got == {
        "slug": "how-to-train-your-dragon",
        "title": "How to Train Your Dragon",
        "description": "About it",
        "body": "All of it",
        "tagList": ["dragons", "training"],
        "createdAt": got["createdAt"],
        "updatedAt": got["createdAt"],
        "favorited": False,
        "favoritesCount": 0,
        "author": ADA,
    }
    assert guest.get("/articles/how-to-train-your-dragon") == {"article": got}


def test_invalid_article_is_refused(ada):
    article = {"title": " ", "description": "d" * 1001, "tagList": ["fine", 7]}

    got = ada.post("/articles", {"article": article}, 422)

    assert got == errors(
        "article.title: Must not be blank.",
        "article.description: Must have at most 1000 characters.",
        "article.body: Is required.",
        "article.tagList[1]: Must be a string.",
    )


@pytest.mark.parametrize(
    ("title", "want"),
    [
        ("Crème brûlée, 2 ways!", "creme-brulee-2-ways"),
        ("らくだ", "article"),
        ("../..", "article"),
        ("Feed", "feed-[0-9a-f]{6}"),
        ("a" * 300, "a{80}"),
    ],
)
def test_any_title_gives_a_slug_that_leads_to_its_article(guest, ada, title, want):
    slug = ada.publish(title)["slug"]

    assert re.fullmatch(want, slug)
    assert guest.get(f"/articles/{slug}")["article"]["title"] == title


def test_titles_may_repeat_but_slugs_do_not(ada):
    assert len({ada.publish("Same")["slug"] for _ in range(3)}) == 3


def test_text_is_kept_as_it_was_sent(guest, ada):
    text = "'); DROP TABLE articles; -- <b>\0\"%_\\ 🐪\n"
    slug = ada.publish(text, description=text, body=text, tagList=[text])["slug"]

    got = guest.get(f"/articles/{slug}")["article"]

    assert [got["title"], got["description"], got["body"], *got["tagList"]] == [text] * 4
    assert guest.titles(f"/articles?tag={quote(text)}") == [text]


def test_update_keeps_the_slug_and_the_rest(ada, monkeypatch):
    before = ada.publish(tagList=["old"])
    later = "2100-01-01T00:00:00.000Z"
    monkeypatch.setattr("examples.conduit.store.articles.now", lambda: later)

    got = ada.put("/articles/dragons", {"article": {"title": "Dragons", "body": "More"}})

    assert got == {"article": before | {"body": "More", "updatedAt": later}}


@pytest.mark.parametrize("title", ["Camels", "Dragons!", "Taken"])
def test_new_title_changes_the_slug(guest, ada, title):
    ada.publish("Taken")
    ada.comment(ada.publish("Dragons")["slug"])

    slug = ada.put("/articles/dragons", {"article": {"title": title}})["article"]["slug"]

    assert slug not in ("dragons", "taken")
    guest.get("/articles/dragons", 404)
    assert len(guest.get(f"/articles/{slug}/comments")["comments"]) == 1


@pytest.mark.parametrize("tags", [[], ["a", "b"]])
def test_update_replaces_the_tags(guest, ada, tags):
    ada.publish(tagList=["old"])

    got = ada.put("/articles/dragons", {"article": {"tagList": tags}})

    assert got["article"]["tagList"] == guest.get("/tags")["tags"] == tags


def test_only_the_author_may_change_or_delete_an_article(guest, ada, bob):
    article = ada.publish()

    want = errors("Only its author may change or delete an article.")
    assert bob.put("/articles/dragons", {"article": {"body": "Mine"}}, 403) == want
    assert bob.delete("/articles/dragons", 403) == want
    assert guest.get("/articles/dragons") == {"article": article}


def test_deleting_an_article_leaves_nothing_for_its_successor(guest, ada, bob):
    ada.publish(tagList=["old"])
    bob.comment("dragons")
    bob.post("/articles/dragons/favorite")

    assert ada.delete("/articles/dragons", 204) is None

    guest.get("/articles/dragons", 404)
    assert ada.publish()["favoritesCount"] == 0
    assert guest.get("/articles/dragons/comments") == {"comments": []}
    assert guest.get("/tags") == {"tags": []}


# Lists


@pytest.fixture
def library(ada, bob):
    ada.publish("One", tagList=["red"])
    bob.publish("Two", tagList=["red", "blue"])
    ada.publish("Three", tagList=["green"])
    bob.post("/articles/one/favorite")


def test_list_leaves_out_the_bodies(guest, ada):
    article = ada.publish()
    del article["body"]

    assert guest.get("/articles") == {"articles": [article], "articlesCount": 1}


@pytest.mark.parametrize(
    ("query", "want", "count"),
    [
        ("", ["Three", "Two", "One"], 3),
        ("tag=red", ["Two", "One"], 2),
        ("author=ada", ["Three", "One"], 2),
        ("favorited=bob", ["One"], 1),
        ("tag=red&author=bob", ["Two"], 1),
        ("tag=none", [], 0),
        ("author=nobody", [], 0),
        ("favorited=nobody", [], 0),
        ("limit=1&offset=1", ["Two"], 3),
        (f"limit={10**30}", ["Three", "Two", "One"], 3),
        (f"offset={10**30}", [], 3),
    ],
)
def test_list_is_filtered_and_paged_newest_first(guest, library, query, want, count):
    got = guest.get(f"/articles?{query}")

    assert ([each["title"] for each in got["articles"]], got["articlesCount"]) == (want, count)


def test_page_has_20_articles_by_default_and_a_largest_size(guest, ada, monkeypatch):
    monkeypatch.setattr("examples.conduit.store.articles.MAX_PAGE", 21)
    for number in range(22):
        ada.publish(str(number))

    assert [len(guest.titles(path)) for path in ("/articles", "/articles?limit=99")] == [20, 21]


@pytest.mark.parametrize("path", ["/articles", "/articles/feed"])
def test_invalid_page_is_refused(ada, path):
    got = ada.get(f"{path}?offset=x&limit=0", 422)

    assert got == errors("offset: Must be an integer.", "limit: Must be at least 1.")


def test_feed_has_the_articles_of_those_one_follows(library, ada, bob):
    bob.post("/profiles/ada/follow")

    assert bob.titles("/articles/feed") == ["Three", "One"]
    assert ada.get("/articles/feed") == {"articles": [], "articlesCount": 0}
    page = bob.get("/articles/feed?offset=1")
    [one] = page["articles"]
    assert (page["articlesCount"], one["favorited"], one["author"]["following"]) == (2, True, True)


def test_tags_are_sorted_and_listed_once(guest, library):
    assert guest.get("/tags") == {"tags": ["blue", "green", "red"]}


# Favorites


def test_favorite_counts_once_for_each_user(guest, ada, bob):
    def state(reply):
        return reply["article"]["favorited"], reply["article"]["favoritesCount"]

    ada.publish()
    path = "/articles/dragons/favorite"

    replies = [bob.post(path), bob.post(path), ada.post(path), guest.get("/articles/dragons")]
    replies += [bob.delete(path), bob.delete(path)]

    want = [(True, 1), (True, 1), (True, 2), (False, 2), (False, 1), (False, 1)]
    assert [state(reply) for reply in replies] == want


# Comments


def test_comments_are_public_and_newest_first(guest, ada, bob):
    ada.publish()
    ada.comment(ada.publish("Other")["slug"])
    first, second = ada.comment("dragons", "First"), bob.comment("dragons", "Second")
    bob.post("/profiles/ada/follow")

    times = dict.fromkeys(("createdAt", "updatedAt"), first["createdAt"])
    assert first == {"id": 2, "body": "First", "author": ADA, **times}
    assert guest.get("/articles/dragons/comments") == {"comments": [second, first]}
    assert bob.get("/articles/dragons/comments")["comments"][1]["author"]["following"] is True


def test_blank_comment_is_refused(ada):
    ada.publish()

    got = ada.post("/articles/dragons/comments", {"comment": {"body": " \n"}}, 422)

    assert got == errors("comment.body: Must not be blank.")


def test_only_its_author_may_delete_a_comment(guest, ada, bob):
    ada.publish()
    path = f"/articles/dragons/comments/{bob.comment('dragons')['id']}"

    assert ada.delete(path, 403) == errors("Only its author may delete a comment.")
    assert bob.delete(path, 204) is None
    assert guest.get("/articles/dragons/comments") == {"comments": []}

    bob.comment("dragons")
    assert bob.delete(path, 404) == errors("The article has no comment with this id.")


@pytest.mark.parametrize(
    ("path", "status"),
    [("other/comments/1", 404), ("dragons/comments/x", 404), (f"dragons/comments/{2**63}", 422)],
)
def test_comment_is_deleted_only_by_its_own_article_and_id(ada, path, status):
    ada.publish("Other")
    comment = ada.comment(ada.publish()["slug"])

    ada.delete(f"/articles/{path}", status)

    assert ada.get("/articles/dragons/comments") == {"comments": [comment]}
