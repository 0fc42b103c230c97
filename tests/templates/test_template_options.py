import jinja2
import jinja2.ext
import pytest
from webtest import TestApp

from rakuda import ConfigurationError, Configurator, responses


@pytest.fixture
def folder(tmp_path):
    def make(name, **files):
        (tmp_path / name).mkdir()
        for file, text in files.items():
            (tmp_path / name / file).write_text(text)
        return tmp_path / name

    return make


def pages(config, *names):
    config.get("/{name}", lambda name: responses.template(name))
    client = TestApp(config.make_wsgi_app())
    return [client.get(f"/{name}").text for name in names]


def problems(config):
    with pytest.raises(ConfigurationError) as caught:
        config.commit()
    return str(caught.value)


def test_options_of_one_call_reach_every_folder_before_the_checks(folder):
    def setup(environment):
        environment.trim_blocks = True
        environment.filters["shout"] = str.upper

    page = "{% do [] %}\n{% for n in [1, 2, 3] if n is big %}\n{{ 'n' | shout }}{{ n }}"
    config = Configurator()
    config.add_templates(folder("a", page=page + "{% break %}{% endfor %}"))
    config.add_templates(
        folder("b"),
        extensions=["jinja2.ext.do", jinja2.ext.LoopControlExtension],
        tests={"big": lambda n: n > 1},
        setup=setup,
    )
    assert pages(config, "page") == ["N2"]


def test_setup_runs_once_and_an_override_runs_last(folder):
    got = []

    def common(environment):
        got.append("common")

    config = Configurator()
    config.add_templates(folder("a"), setup=lambda _: got.append("own"), override=True)
    config.add_templates(folder("b"), setup=common)
    config.add_templates(folder("c"), setup=common)
    config.commit()
    assert got == ["common", "own"]


def test_setup_may_add_a_loader(folder):
    def setup(environment):
        library = jinja2.DictLoader({"base": "[{% block main %}{% endblock %}]"})
        environment.loader = jinja2.ChoiceLoader([environment.loader, library])

    page = '{% extends "base" %}{% block main %}a{% endblock %}'
    config = Configurator()
    config.add_templates(folder("a", page=page), setup=setup)
    assert pages(config, "page") == ["[a]"]


@pytest.mark.parametrize("winner", ["a", "b"])
def test_override_wins_wherever_it_is_written(folder, winner):
    a, b = folder("a", page="a", only_a="{{ site }}"), folder("b", page="b", only_b="{{ site }}")
    config = Configurator()
    config.add_templates(a, globals={"site": "a"}, override=winner == "a")
    config.add_templates(b, globals={"site": "b"}, override=winner == "b")
    assert pages(config, "page", "only_a", "only_b") == [winner] * 3


def test_override_that_extends_the_file_it_hides(folder):
    config = Configurator()
    config.add_templates(folder("a", page="a"))
    config.add_templates(folder("b", page='{% extends "page" %}'), override=True)
    assert "so extends itself" in problems(config)


def test_two_overrides_of_one_name(folder):
    config = Configurator()
    config.add_templates(folder("a", page="a", own="a"), override=True)
    config.add_templates(folder("b", page="b"), override=True)
    got = problems(config)
    assert "1 problem" in got
    assert 'both hold the template "page"' in got


@pytest.mark.parametrize(
    ("options", "want"),
    [
        ({"extensions": "jinja2.ext.do"}, "pass a list"),
        ({"extensions": ["jinja2.ext.i81n"]}, "cannot be loaded"),
        ({"extensions": [7]}, "cannot be loaded"),
        ({"tests": {"big": 1}}, 'The test "big" is not callable'),
        ({"setup": "text"}, "pass a plain function"),
        ({"setup": lambda environment: 1 / 0}, "raised ZeroDivisionError"),
        ({"setup": lambda each: each.install_null_translations()}, "jinja2.ext.i18n"),
        ({}, 'Fix: pass extensions=["jinja2.ext.do"]'),
    ],
)
def test_each_mistake_is_one_problem(folder, options, want):
    config = Configurator()
    config.add_templates(folder("a", page="{% do [] %}"), **options)
    got = problems(config)
    assert "1 problem" in got
    assert want in got
