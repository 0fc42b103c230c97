"""The markers for `Annotated[T, ...]` that name a parameter's source."""

from rakuda.introspect.annotations import Marker


class Query(Marker):
    """From the query field `name`. On a model, each of its fields comes from the query."""

    source = "query"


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
