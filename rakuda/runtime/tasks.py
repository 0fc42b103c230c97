"""Work after the answer: which tasks a request may add, and which of them get to run."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from contextvars import Context, copy_context
from dataclasses import dataclass
from datetime import date, time, timedelta
from enum import Enum
from functools import partial
from numbers import Number
from types import BuiltinMethodType, MethodType, NoneType
from typing import Any
from uuid import UUID

from rakuda._webob import BaseRequest
from rakuda.binding.plan import Argument, Call, Injected
from rakuda.parsing.uploads import Upload
from rakuda.problems import Location, name_of
from rakuda.request import Request
from rakuda.request.context import Monitor
from rakuda.request.log import printable
from rakuda.runtime.services import Services
from rakuda.runtime.task_pool import TaskPool
from rakuda.runtime.work import Work, refuse_generator
from rakuda.tree import Service

# A service may be a NewType of one of these, and nothing in such a value can close.
_PLAIN = (NoneType, str, bytes, Number, UUID, Enum, date, time, timedelta)


class Tasks(ABC):
    """Work for after the answer. A view, a service or a job takes this by its type.

        def invite(body: Invitation, db: Session, tasks: Tasks) -> None:
            tasks.add(send_invitation, body.email)

    Tasks live in memory. A service with `type=Tasks, override=True` takes the place of this one.
    """

    __module__ = "rakuda"
    __slots__ = ()

    @abstractmethod
    def add(self, fn: Callable[..., object], /, *args: Any, **kwargs: Any) -> None:
        """Have `app.call(fn, *args, **kwargs)` run once the services have closed without error.

        After a rollback the task is dropped. One request's tasks run in order, on another thread.

        Raises:
            TypeError: If `fn` cannot be called so, or an argument ends with the request: the
                Request, an Upload, or a request service that has a clean-up or is built on one.
        """


@dataclass(slots=True)
class _Task:
    fn: Callable[..., object]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    context: Context
    after: BaseException | None  # the failure that had been answered when it was added
    # Once the services around it have closed well: how many older ones were still open.
    waits_for: int | None = None


def _tasks_of(unit: Any) -> Tasks:
    """The factory. `unit` is a Request or a Work."""
    if unit._tasks is None:
        if isinstance(unit, Work):
            services = unit._app_services
            run = partial(_run_now, services)
        else:
            shared = unit._context.shared
            services = shared.services
            run = partial(_submit, services, unit, shared.lifecycle.tasks)
        unit._tasks = _Added(unit, services, run)
    tasks: Tasks = unit._tasks
    return tasks


# Its place among the open services is what makes a view's end settle its tasks.
TASKS_SERVICE = Service(
    key=Tasks,
    lifetime="request",
    call=Call(_tasks_of, (Argument("unit", False, Injected("unit")),)),
    is_generator=False,
    has_clean_up=True,
    identities=(),
    location=Location(__file__, 1),
    takes_inputs=False,
    errors=(),
)


class _Added(Tasks):
    """The tasks of one request or unit of work, until it ends."""

    __slots__ = ("_run", "_services", "_tasks", "_unit")

    def __init__(
        self, unit: Request | Work, services: Services, run: Callable[[list[_Task]], object]
    ) -> None:
        self._unit: Request | Work | None = unit
        self._services = services
        self._run = run
        self._tasks: list[_Task] = []
        unit._on_end(self._release)

    def add(self, fn: Callable[..., object], /, *args: Any, **kwargs: Any) -> None:
        if (unit := self._unit) is None:
            raise RuntimeError(
                "These Tasks belong to a request that has ended. Fix: take Tasks as a parameter."
            )
        refuse_generator(fn)
        try:
            Work(self._services)._plan(fn, args, kwargs)
        except LookupError as error:
            raise TypeError(f"{name_of(fn)} cannot be a task. {error}") from None
        closing = {id(unit._services[key]): key for key, _ in unit._open_services}
        for value in _held([fn, *args, *kwargs.values()]):
            if isinstance(value, BaseRequest | Upload) or id(value) in closing:
                raise TypeError(
                    f"The task {name_of(fn)} would be given the "
                    f"{name_of(closing.get(id(value), type(value)))}, which is closed by then. "
                    "Fix: pass plain values such as an id, and let the task take its own services."
                )
        answered = None if isinstance(unit, Work) else unit.exception
        self._tasks.append(_Task(fn, args, kwargs, copy_context(), answered))

    def settle(self, mark: int, error: BaseException | None, failed_at: int | None) -> None:
        """The services from `mark` on have closed, and `error` stands.

        `failed_at` is the place of the oldest one whose clean-up saw or raised an exception.
        """
        kept = []
        for task in self._tasks:
            if task.waits_for is None:
                task.waits_for = mark
                if failed_at is None and (error is None or error is task.after):
                    kept.append(task)
            elif failed_at is None or failed_at >= task.waits_for:
                kept.append(task)
        self._tasks = kept

    def _release(self) -> None:
        assert self._unit is not None
        self._unit._tasks = None
        self._unit = None
        if self._tasks:
            self._run(self._tasks)


def _held(values: Iterable[object], depth: int = 3) -> Iterator[object]:
    """These values, and what the containers, methods and partials among them hold."""
    for value in values:
        if isinstance(value, _PLAIN):
            continue
        yield value
        inner: Iterable[object] = ()
        if isinstance(value, list | tuple | set | frozenset):
            inner = value
        elif isinstance(value, dict):
            inner = value.values()
        elif isinstance(value, MethodType | BuiltinMethodType):
            inner = [value.__self__]
        elif isinstance(value, partial):
            inner = [value.func, *value.args, *value.keywords.values()]
        yield from _held(inner, depth - 1) if depth else ()


def _submit(services: Services, request: Request, pool: TaskPool, tasks: list[_Task]) -> None:
    origin = f" of {printable(request.method)} {request.path}"
    if request.id is not None:
        origin += f" (request {request.id})"
    fields = request.log.extra
    pool.submit(_Batch(services, tasks, origin, fields, request._monitor))


def _run_now(services: Services, tasks: list[_Task]) -> None:
    """No client waits for a job, and its process may end as soon as it returns."""
    _Batch(services, tasks, "", None, None).run()


class _Batch:
    """The tasks of one request, followed by those that they add."""

    def __init__(
        self,
        services: Services,
        tasks: list[_Task],
        origin: str,
        fields: Mapping[str, object] | None,
        monitor: Monitor | None,
    ) -> None:
        self._services = services
        self._waiting = deque(tasks)
        self._running: list[_Task] = []
        self._origin = origin
        self._log = logging.LoggerAdapter(services.logger, fields)
        self._monitor = monitor

    def __len__(self) -> int:
        return len(self._waiting)

    def run(self) -> None:
        while True:
            try:
                self._running = [task] = [self._waiting.popleft()]
            except IndexError:  # which another thread's cut() may cause at any time
                self._running = []
                return
            task.context.run(self._run_one, task)

    def cut(self) -> list[str]:
        tasks = [*self._running, *self._waiting.copy()]
        self._waiting.clear()
        return [name_of(task.fn) + self._origin for task in tasks]

    def _run_one(self, task: _Task) -> None:
        name = name_of(task.fn)
        with self._monitor.task(name) if self._monitor else nullcontext() as monitor:
            try:
                with Work(self._services) as work:
                    work._tasks = _Added(work, self._services, self._waiting.extend)
                    work.call(task.fn, *task.args, **task.kwargs)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                if monitor is not None:
                    monitor.crash(error)
                self._log.error("The task %s%s failed.", name, self._origin, exc_info=error)
