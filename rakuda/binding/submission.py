"""A form with its errors, for a view that shows them beside the fields."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from itertools import islice
from typing import Generic, TypeVar

from rakuda.binding.input.filling import texts_by_field
from rakuda.binding.input.groups import FieldGroup
from rakuda.binding.input.lists import holder_of
from rakuda.introspect.annotations import take_apart
from rakuda.introspect.signatures import EMPTY
from rakuda.parsing.limits import MAX_INDEX_DIGITS, MAX_NAME_DEPTH

T_co = TypeVar("T_co", covariant=True)

SHOWS_FORM = ("GET", "HEAD")  # which only ask for the form
_INDEX = re.compile(rf"\[([0-9]{{1,{MAX_INDEX_DIGITS}}})\]")


# WebOb's MultiDict searches a list, so to show a long form again would take quadratic time.
class Typed(MutableMapping[str, str]):
    """The text of a form's fields. `typed[name]` and `get` give the last that was sent."""

    def __init__(self, pairs: Mapping[str, str] | Iterable[tuple[str, str]]) -> None:
        self._texts: dict[str, list[str]] = {}
        self._indexes: dict[str, set[int]] | None = None
        for name, text in pairs.items() if isinstance(pairs, Mapping) else pairs:
            self.add(name, text)

    def getall(self, name: str) -> list[str]:
        """Every text under this name, as from a group of checkboxes."""
        return list(self._texts.get(name, ()))

    def add(self, name: str, text: str) -> None:
        """Add a text to those under this name."""
        self._texts.setdefault(name, []).append(text)
        self._indexes = None

    def indexes(self, name: str) -> list[int]:
        """The indexes of a list's items, in order: [0, 3] for `lines[0].qty` and `lines[3].qty`."""
        if self._indexes is None:
            self._indexes = {}
            for key in self._texts:
                for match in islice(_INDEX.finditer(key), MAX_NAME_DEPTH):
                    self._indexes.setdefault(key[: match.start()], set()).add(int(match[1]))
        return sorted(self._indexes.get(name, ()))

    def __getitem__(self, name: str) -> str:
        return self._texts[name][-1]

    def __setitem__(self, name: str, text: str) -> None:
        self._texts[name], self._indexes = [text], None

    def __delitem__(self, name: str) -> None:
        del self._texts[name]
        self._indexes = None

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)


class Submission(Generic[T_co]):
    """A form, bound to a model. Its errors go to the view, in place of a 422.

        @route("/sign-up", method=["GET", "POST"])
        def sign_up(form: Submission[SignUp]) -> Response:
            if form.value is None:
                status = 422 if form.errors else 200
                return responses.template("sign_up.html", {"form": form}, status=status)
            ...

    To call a view in a test, make one yourself: `Submission(SignUp(...))` as if it was sent, or
    `Submission[SignUp]()` as on a GET.

    Attributes:
        errors: The messages of each field that has any, under names such as `lines[0].qty`.
            Those about the form as a whole are under "".
        typed: The text that was sent, under the same names, to show it again.
    """

    __slots__ = ("__orig_class__", "_group", "_is_sent", "_value", "errors", "typed")

    def __init__(
        self,
        value: T_co | None = None,
        *,
        typed: Mapping[str, str] | Iterable[tuple[str, str]] = (),
    ) -> None:
        self._value = value
        self.errors: dict[str, list[str]] = {}
        self.typed = Typed(typed)
        self._is_sent = value is not None or bool(self.typed)
        self._group: FieldGroup | None = None

    @property
    def value(self) -> T_co | None:
        """The model; None while there are errors, and on a GET or HEAD."""
        return None if self.errors else self._value

    def add_error(self, field: str, message: str) -> None:
        """Add a message to a field, or with "" to the form. From then on `value` is None."""
        self.errors.setdefault(field, []).append(message)

    def fill(self, record: object) -> None:
        """Put a record's values in `typed`, to edit them. A form that was sent stays as it is.

        The record is a model, a database row or a dict. Only the fields of the form's model are
        read from it, and never a file or a secret such as a `SecretStr`.

        Raises:
            TypeError: If a value has no text, or is a single one where the form has rows.
        """
        if self._is_sent:
            return
        found = texts_by_field(self._group or self._own_group(), record)
        for name in [name for name in self.typed if name in found or holder_of(name, found)]:
            del self.typed[name]
        for texts in found.values():
            for name, text in texts:
                self.typed.add(name, text)

    def _own_group(self) -> FieldGroup:
        """For one that a test has made. `typing` notes the model of `Submission[Model]()`."""
        from rakuda.binding.input.model_fields import make_submission

        if (annotation := getattr(self, "__orig_class__", None)) is None:
            raise TypeError("This Submission has no model to fill. Write Submission[Model]().")
        return make_submission(take_apart(annotation), EMPTY)

    def __repr__(self) -> str:
        return f"<Submission, errors in {list(self.errors)}>"  # what was typed may be a password
