"""The pages, the photos and the live feed."""

from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta

from rakuda import Header, Request, Response, Submission, Upload, error_handler, responses, route
from rakuda.errors import HTTPError
from rakuda.responses import EventStream, ServerSentEvent

from .drafts import Draft
from .photos import MAX_BYTES, BadPhoto, to_webp
from .store import MAX_ID, Store

PAGE_SIZE = 20
YEAR = 365 * 24 * 60 * 60

EntryId = Annotated[int, Meta(ge=0, le=MAX_ID)]


@route("GET /")
def home(request: Request, store: Store, before: EntryId = MAX_ID) -> Response:
    form: Submission[Draft] = Submission(typed={"name": request.session.get("name", "")})
    return _page(store, form, before=before)


# Room above the photo's own limit, so that one a little too large does not lose the message.
@route("POST /", max_body=3 * MAX_BYTES)
def sign(request: Request, store: Store, form: Submission[Draft], photo: Upload | None) -> Response:
    """The photo stands beside the draft, so that it is looked at even if the text is wrong."""
    picture = None
    try:
        picture = to_webp(photo) if photo else None
    except BadPhoto as error:
        form.add_error("photo", str(error))
    if form.value is None:
        return _page(store, form, photo)
    store.add(form.value.name, form.value.message, picture)
    request.session["name"] = form.value.name
    request.flash("Thank you for signing!")
    return responses.redirect(request.url_for("home"))


@route("GET /photos/{name}")
def photo(name: str, store: Store) -> Response:
    return responses.file(name, directory=store.photos, max_age=YEAR, immutable=True)


@route("GET /live")
def live(
    request: Request,
    store: Store,
    after: EntryId,
    last_event_id: Annotated[EntryId | None, Header()] = None,
) -> EventStream[str]:
    """Each entry after the given one, as the HTML that the page itself has for it."""

    def cards(last: int) -> Iterator[ServerSentEvent[str] | None]:
        while True:
            for entry in store.wait_for_newer(last, timeout=1):
                last = entry.id
                card = request.render("entry.html", entry=entry).text
                yield ServerSentEvent(card, event="entry", id=entry.id)
            yield None  # here the stream can be closed, if the visitor has left

    return responses.sse(cards(after if last_event_id is None else last_event_id))


@error_handler(HTTPError)
def error_page(request: Request, error: HTTPError) -> Response:
    return responses.template("error.html", {"error": error}, status=error.status)


def _page(
    store: Store, form: Submission[Draft], photo: Upload | None = None, before: int = MAX_ID
) -> Response:
    entries = store.newest(PAGE_SIZE + 1, before)
    values = {
        "form": form,
        "photo": photo,
        "entries": entries[:PAGE_SIZE],
        "has_older": len(entries) > PAGE_SIZE,
        "is_first_page": before == MAX_ID,
    }
    return responses.template("home.html", values, status=422 if form.errors else 200)
