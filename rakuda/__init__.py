"""A typed WSGI framework where import order never matters and mistakes are found at start-up."""

from rakuda.auth import Identity
from rakuda.binding import Body, Cookie, Form, Header, Query, Submission, Upload
from rakuda.config import Configurator, error_handler, route, service, subscriber, use
from rakuda.config.options import RouteOptions
from rakuda.problems import ConfigurationError
from rakuda.request import Handler, Request
from rakuda.responses.base import Response
from rakuda.runtime import App
from rakuda.runtime.tasks import Tasks
from rakuda.runtime.work import Work
from rakuda.server import serve

__all__ = [
    "App",
    "Body",
    "ConfigurationError",
    "Configurator",
    "Cookie",
    "Form",
    "Handler",
    "Header",
    "Identity",
    "Query",
    "Request",
    "Response",
    "RouteOptions",
    "Submission",
    "Tasks",
    "Upload",
    "Work",
    "error_handler",
    "route",
    "serve",
    "service",
    "subscriber",
    "use",
]
