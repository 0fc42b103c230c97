"""The markers for `Annotated[T, ...]` that name a parameter's source."""

from dataclasses import dataclass

from rakuda.introspect.annotations import Marker


@dataclass(frozen=True, slots=True, kw_only=True)
class Query(Marker):
    """From the query. On a model, each of its fields comes from the query.

        def books(ids: Annotated[list[int], Query(name="id", separator=",")]) -> ...

    Args:
        name: The query field's name, if it is not the parameter's.
        separator: Splits each value into items, as in `?id=1,2`. For a list, or a model's lists.
    """

    source = "query"
    separator: str | None = None


class Header(Marker):
    """From a request header.

        def greet(accept_language: Annotated[str, Header()] = "en") -> ...

    Args:
        name: The header's name; by default the parameter's, with hyphens for underscores.
    """

    source = "header"


class Cookie(Marker):
    """From a cookie.

        def page(theme: Annotated[str | None, Cookie(name="ui-theme")] = None) -> ...

    Args:
        name: The cookie's name, if it is not the parameter's.
    """

    source = "cookie"


class Form(Marker):
    """From a form field. On a model, each of its fields comes from the form.

        def sign_up(user: Annotated[SignUp, Form()]) -> ...

    Invalid input gets a 422. To show the errors in a page instead, take a `Submission[SignUp]`.

    Args:
        name: The form field's name, if it is not the parameter's.
    """

    source = "form"


class Body(Marker):
    """From the JSON body. A parameter named `body` needs no marker.

        def rename(title: Annotated[str, Body(name="title")]) -> ...

    Args:
        name: Take this member of the body, in place of the whole.
    """

    source = "body"
