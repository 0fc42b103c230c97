"""Puts the tracker together."""

import secrets

from rakuda import Configurator
from rakuda.auth import APIKey, Bearer
from rakuda.middleware import CSRF, AccessLog, RateLimit, RequestId, SecurityHeaders, Sessions

from .accounts import from_session, from_token
from .settings import Settings, read_settings


def configure(settings: Settings | None = None) -> Configurator:
    settings = settings or read_settings()
    secret = settings.secret or secrets.token_urlsafe(32)
    guesses = RateLimit("30/minute", name="tracker", storage=settings.redis_url or "memory://")

    config = Configurator(
        strict=True, base_url=settings.base_url, task_threads=settings.task_threads
    )
    config.add_instance(settings)
    config.use(RequestId(), AccessLog(), SecurityHeaders())
    config.use(Sessions(secret), CSRF(secret, exempt_bearer=True))
    config.set_authenticator([(from_token, Bearer()), (from_session, APIKey(cookie="session"))])
    config.scan(ignore=[".migrations"])

    config.group("/api", auth=True).scan(".api")
    config.add_openapi(title="Tracker", version="1", docs_path=None)

    config.group(name="public", hidden=True, middleware=[guesses])
    config.group(name="private", hidden=True, auth=True)
    config.add_templates("templates")
    config.add_static("/static", "static", name="static")
    return config
