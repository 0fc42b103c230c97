"""A SQLModel table checks nothing in its __init__, to which pydantic leaves everything."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pydantic_core import core_schema

from rakuda.binding.pydantic.screen_rules import Schema


def has_plain_init(cls: Any) -> bool:
    """Whether a class has SQLModel's __init__, and not one of the user's."""
    init = getattr(cls.__init__, "_sa_original_init", cls.__init__)  # SQLAlchemy wraps a table's
    return str(init.__module__).startswith("sqlmodel.")


def validated_row(schema: Schema) -> Any:
    """The schema of a table, so that it gives a row whose values have been validated."""
    cls, ref = schema["cls"], schema.get("ref")
    fields = {key: item for key, item in schema.items() if key not in ("ref", "post_init")}
    fields["custom_init"] = False
    aliases = {name: each.alias or name for name, each in cls.__pydantic_fields__.items()}

    def build(checked: Any) -> Any:
        values = {aliases[name]: value for name, value in vars(checked).items()}
        row = cls(**(checked.model_extra or {}) | values)  # which makes it known to SQLAlchemy
        if cls.model_config.get("validate_assignment"):  # the validators have changed them again
            vars(row).update(vars(checked))
        object.__setattr__(row, "__pydantic_fields_set__", checked.model_fields_set)
        return row

    def build_first(data: Any, validate: Callable[[Any], Any]) -> Any:
        """The user's __init__ may take other names than the fields, as password for its hash."""
        if type(data) is not dict:
            return validate(data)
        row = cls(**data)
        given = {name: getattr(row, name) for name in row.model_fields_set & aliases.keys()}
        checked = validate({aliases[name]: value for name, value in given.items()})
        vars(row).update({name: getattr(checked, name) for name in given})
        return row

    if has_plain_init(cls):
        return core_schema.no_info_after_validator_function(build, fields, ref=ref)
    return core_schema.no_info_wrap_validator_function(build_first, fields, ref=ref)
