"""Helpers that build a Response."""

from rakuda.responses.files import file
from rakuda.responses.simple import html, json, redirect, text, xml
from rakuda.responses.sse import EventStream, ServerSentEvent, sse
from rakuda.responses.streams import stream
from rakuda.responses.templates import template

__all__ = [
    "EventStream",
    "ServerSentEvent",
    "file",
    "html",
    "json",
    "redirect",
    "sse",
    "stream",
    "template",
    "text",
    "xml",
]
