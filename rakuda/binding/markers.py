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
    """From the header `name`: by default the parameter's name, with hyphens for underscores."""

    source = "header"


class Cookie(Marker):
    """From the cookie `name`."""

    source = "cookie"


class Form(Marker):
    """From the form field `name`. On a model, each of its fields comes from the form."""

    source = "form"


class Body(Marker):
    """The JSON body or, with `name`, that member of it."""

    source = "body"
