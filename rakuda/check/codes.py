"""The codes of the findings. They are stable, and docs/checks.md explains each."""

from __future__ import annotations

from rakuda.problems import Finding, Location, Mistake

# Those that mean a crash, a lost route or a lost guard. `strict=True` refuses exactly these, so a
# code that is added later must not join them: it would stop an app that has started before.
CERTAIN = frozenset(
    (
        "bad-call",
        "bad-raise",
        "bad-return",
        "bad-url-values",
        "dropped-lifted-route",
        "dropped-result",
        "foreign-framework",
        "lost-callback",
        "missed-services",
        "missing-provider",
        "missing-return",
        "missing-template-value",
        "override-loses-guard",
        "skipped-module",
        "undeclared-error",
        "undefined-name",
        "unknown-attribute",
        "unknown-path-parameter",
        "unknown-route",
        "unknown-service",
        "unknown-template",
        "unscanned-module",
    )
)


def warning(code: str, message: str, fix: str, *locations: Location) -> Finding:
    return Finding("warning", code, Mistake(message, fix).at(*dict.fromkeys(locations)))
