"""Middleware for production. Each works on any group or route, and is checked by the commit."""

from rakuda.middleware.access_log import AccessLog
from rakuda.middleware.cors import CORS
from rakuda.middleware.csrf import CSRF, CSRFRefused
from rakuda.middleware.etag import ETag
from rakuda.middleware.from_wsgi import FromWSGI
from rakuda.middleware.gzip import Gzip
from rakuda.middleware.metrics import Metrics
from rakuda.middleware.rate_limit import RateLimit
from rakuda.middleware.request_id import RequestId
from rakuda.middleware.security_headers import SecurityHeaders
from rakuda.middleware.sentry import Sentry
from rakuda.middleware.sessions import Sessions
from rakuda.middleware.tracing import Tracing
from rakuda.middleware.trusted_hosts import TrustedHosts

__all__ = [
    "CORS",
    "CSRF",
    "AccessLog",
    "CSRFRefused",
    "ETag",
    "FromWSGI",
    "Gzip",
    "Metrics",
    "RateLimit",
    "RequestId",
    "SecurityHeaders",
    "Sentry",
    "Sessions",
    "Tracing",
    "TrustedHosts",
]
