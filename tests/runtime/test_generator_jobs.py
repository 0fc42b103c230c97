"""A generator is no job or task, as nothing would run it."""

from functools import partial

import pytest

from rakuda import Configurator, Tasks


class Report:
    def __call__(self):
        yield


@pytest.mark.parametrize("job", [Report(), Report().__call__, partial(Report.__call__, None)])
def test_generator_is_refused_however_it_is_called(job):
    app = Configurator().make_wsgi_app()
    with pytest.raises(TypeError, match="is a generator"):
        app.call(job)
    with app.work() as work, pytest.raises(TypeError, match="is a generator"):
        work.service(Tasks).add(job)
