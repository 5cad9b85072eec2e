"""Checks on the settings that users give, with messages in plain words."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from functools import cache
from typing import Annotated, Any, get_type_hints

from pydantic import (
    BeforeValidator,
    Field,
    PydanticSchemaGenerationError,
    TypeAdapter,
    ValidationError,
)

from farm.errors import InputError, suggest


def _no_bool(value: object) -> object:
    if isinstance(value, bool | str):
        raise ValueError("it should be a number")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_no_bool)]
Positive = Annotated[Number, Field(gt=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_no_bool)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_no_bool)]


def checked(name: str, value: object, kind: Any) -> Any:
    """`value` as the annotated type `kind`, or an error that names the setting."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input", "it").removeprefix("Value error, ")
        raise InputError(f"{name} = {value!r} will not do: {reason}.") from None
    except PydanticSchemaGenerationError:
        raise InputError(
            f"{name} is declared as {kind}, which no setting can be. "
            "Declare a number, text, a list or a mapping."
        ) from None


def check_fields(instance: Any, skip: Collection[str] = ()) -> None:
    """Hold each field of a frozen dataclass to its annotation."""
    hints = _hints(instance.__class__)
    for name in (each.name for each in fields(instance) if each.name not in skip):
        object.__setattr__(instance, name, checked(name, getattr(instance, name), hints[name]))


def check_keys(given: Iterable[str], known: Collection[str], where: str) -> None:
    for key in given:
        if key not in known:
            raise InputError(f'{where} has an unknown key "{key}". {suggest(key, known)}')


@cache
def _hints(owner: type) -> dict[str, Any]:
    return get_type_hints(owner, include_extras=True)
