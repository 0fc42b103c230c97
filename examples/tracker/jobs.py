"""With Redis, mail goes through RQ, which keeps it through a restart and tries it again."""

from collections.abc import Iterator
from functools import cache

from redis import Redis
from rq import Queue, Retry

from rakuda import App, Tasks, service

from .app import configure
from .mail import notify
from .settings import Settings


@service(lifetime="app")
def open_queue(settings: Settings) -> Iterator[Queue | None]:
    if not settings.redis_url:
        yield None
        return
    with Redis.from_url(settings.redis_url, socket_timeout=10, socket_connect_timeout=10) as redis:
        yield Queue("tracker", connection=redis)


def hand_over(comment_id: int, queue: Queue | None, tasks: Tasks) -> None:
    if queue is None:
        tasks.add(notify, comment_id)
    else:
        queue.enqueue(notify_job, comment_id, retry=Retry(3, interval=[10, 60, 600]))


@cache
def worker_app() -> App:
    return configure().make_wsgi_app()


def notify_job(comment_id: int) -> None:
    worker_app().call(notify, comment_id)
