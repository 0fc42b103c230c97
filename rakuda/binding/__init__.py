"""Markers that say where a parameter comes from, Submission, and ready-made string types."""

from rakuda.binding.demands import InvalidFields
from rakuda.binding.formats import Email, Url
from rakuda.binding.markers import Body, Cookie, Form, Header, Query
from rakuda.binding.submission import Submission
from rakuda.parsing.uploads import Upload

__all__ = [
    "Body",
    "Cookie",
    "Email",
    "Form",
    "Header",
    "InvalidFields",
    "Query",
    "Submission",
    "Upload",
    "Url",
]
