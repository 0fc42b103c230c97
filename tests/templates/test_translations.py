"""Compiled gettext catalogues, with a language for each request."""

import gettext
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from threading import Barrier

import pytest
from babel.messages.catalog import Catalog
from babel.messages.mofile import write_mo
from webtest import TestApp

from rakuda import Configurator, responses
from rakuda.errors import NotFound

WORDS = {
    "de": ("Hallo %(name)s", "Speichern", ("%(num)s Datei", "%(num)s Dateien")),
    "pl": ("Cześć %(name)s", "Zapisz", ("%(num)s plik", "%(num)s pliki", "%(num)s plików")),
}
MESSAGES = ("Hello %(name)s", "Save", ("%(num)s file", "%(num)s files"))
TEMPLATES = {
    "page": "{% trans %}Hello {{ name }}{% endtrans %} {{ meet() }}"
    "{% trans num=5 %}{{ num }} file{% pluralize %}{{ num }} files{% endtrans %}",
    "parts": '{% set label = _("Save") %}{% macro button() %}{{ _("Save") }}{% endmacro %}',
    "word": '{{ _("Save") }}',
    "macro": '{% from "parts" import button %}{{ button() }}',
    "top_level": '{% import "parts" as parts %}{{ parts.label }}',
    "include": '{% include "word" without context %}',
    "filter": '{{ "Save" | translate | trim }}',
    "test": '{{ "Speichern" if "Speichern" is save else "Zapisz" }}',
}


@pytest.fixture
def config(tmp_path):
    for language, words in WORDS.items():
        catalog = Catalog(locale=language)
        for message, translation in zip(MESSAGES, words, strict=True):
            catalog.add(message, translation)
        (folder := tmp_path / "locale" / language / "LC_MESSAGES").mkdir(parents=True)
        with (folder / "shop.mo").open("wb") as file:
            write_mo(file, catalog)
    (tmp_path / "templates").mkdir()
    for name, text in TEMPLATES.items():
        (tmp_path / "templates" / name).write_text(text)
    catalogues = {each: gettext.translation("shop", tmp_path / "locale", [each]) for each in WORDS}
    current = ContextVar("catalogue")

    def choose_language(request, call_next):
        token = current.set(catalogues[request.headers["Accept-Language"]])
        try:
            return call_next(request)
        finally:
            current.reset(token)

    def translate(text):
        return current.get().gettext(text)

    config = Configurator()
    config.use(choose_language)
    config.add_templates(
        tmp_path / "templates",
        extensions=["jinja2.ext.i18n"],
        filters={"translate": translate},
        tests={"save": lambda text: text == translate("Save")},
        setup=lambda environment: environment.install_gettext_callables(
            translate, lambda *forms: current.get().ngettext(*forms), newstyle=True
        ),
    )
    return config


def ask(app, language):
    return TestApp(app).get("/", headers={"Accept-Language": language}, status="*").text


def test_threads_that_render_at_once_keep_their_own_languages(config):
    barrier = Barrier(4, timeout=30)

    def meet():
        barrier.wait()
        return ""

    config.get("/", lambda: responses.template("page", {"name": "<Ann>", "meet": meet}))
    app = config.make_wsgi_app()
    with ThreadPoolExecutor(4) as pool:
        got = list(pool.map(ask, [app] * 12, ["de", "pl"] * 6))
    want = ["Hallo &lt;Ann&gt; 5 Dateien", "Cześć &lt;Ann&gt; 5 plików"] * 6
    assert got == want


@pytest.mark.parametrize("name", ["macro", "top_level", "include", "filter", "test"])
def test_no_translation_is_kept_for_the_next_visitor(config, name):
    config.get("/", lambda: responses.template(name))
    app = config.make_wsgi_app()
    got = [ask(app, language) for language in ("de", "pl", "de")]
    want = ["Speichern", "Zapisz", "Speichern"]
    assert got == want


def test_error_page_is_translated(config):
    config.get("/other", lambda: "other")
    config.add_error_handler(NotFound, lambda *_: responses.template("word", status=404))
    assert ask(config.make_wsgi_app(), "pl") == "Zapisz"
