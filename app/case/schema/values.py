"""The kinds of value in a case, and the base of its tables."""

import dataclasses
import numbers
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from groundwork.errors import InputError, suggestion


def as_real(value: Any) -> Any:
    """A finite number, or the text of a formula."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError("expected a number, or a formula in quotes")
    number = int(value) if isinstance(value, numbers.Integral) else float(value)
    if not abs(number) <= 1e300:
        raise ValueError("expected a finite number")
    return number


def _scalar(value: Any) -> Any:
    return value if callable(value) else as_real(value)


def is_listed(value: Any) -> bool:
    """Whether a value is a list, a tuple or an array."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _vector(value: Any) -> Any:
    if callable(value):
        return value
    if not is_listed(value) or len(value) not in (2, 3):
        raise ValueError("expected a list of two or three components")
    return [_scalar(entry) for entry in value]


def _tensor(value: Any) -> Any:
    if not is_listed(value):
        return _scalar(value)
    if len(value) not in (2, 3) or not all(is_listed(r) and len(r) == len(value) for r in value):
        raise ValueError("expected a number, a formula, or a square matrix like [[4, 0], [0, 1]]")
    return [[_scalar(entry) for entry in row] for row in value]


def _point(value: Any) -> Any:
    if not is_listed(value) or len(value) not in (2, 3):
        raise ValueError("expected a list of two or three coordinates, like [0, 0]")
    return [as_real(entry) for entry in value]


def _whole(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise ValueError("expected a whole number")
    return int(value)  # type: ignore[call-overload]


def _path(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fspath(value):
        raise ValueError("expected a file's name, in quotes")
    return os.fspath(value)


def _choice(value: Any) -> Any:
    entries = list(value) if is_listed(value) else [value]
    if not entries or not all(isinstance(entry, str | numbers.Real) for entry in entries):
        raise ValueError("expected a text in quotes, a number, or a list of them")
    entries = [entry if isinstance(entry, bool) else as_real(entry) for entry in entries]
    return entries if is_listed(value) else entries[0]


type Function = Callable[..., Any]
Real = Annotated[float | str, PlainValidator(as_real)]
Whole = Annotated[int, BeforeValidator(_whole)]
Point = Annotated[Sequence[float | str], PlainValidator(_point)]
Scalar = Annotated[float | str | Function, PlainValidator(_scalar)]
Vector = Annotated[Sequence[float | str | Function] | Function, PlainValidator(_vector)]
Tensor = Annotated[float | str | Function | Sequence[Sequence[Any]], PlainValidator(_tensor)]
Choice = Annotated[float | str | Sequence[float | str], PlainValidator(_choice)]
File = Annotated[str | os.PathLike[str], PlainValidator(_path)]


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _RaisesInputError(ModelMetaclass):
    """Constructors raise `InputError`, with the key and the likely fix."""

    def __call__(cls, *args: Any, **values: Any) -> Any:
        try:
            return super().__call__(*args, **values)
        except ValidationError as error:
            raise InputError(_explain(error, cls)) from None


@dataclasses.dataclass(frozen=True)
class FileWarnings:
    """The warnings from reading a case file. They are ignored when cases are compared."""

    warnings: tuple[str, ...] = dataclasses.field(default=(), compare=False)


class Table(BaseModel, metaclass=_RaisesInputError):
    """A table of a case: immutable, and with no keys but its own."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    _reading: FileWarnings = FileWarnings()


def key_of(attribute: str) -> str:
    """A table's key. Where that is one of Python's keywords, its attribute ends in "_"."""
    return attribute.removesuffix("_")


def _tables(annotation: Any) -> list[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return [annotation]
    return [table for inner in getattr(annotation, "__args__", ()) for table in _tables(inner)]


def _walk(root: Any, location: Sequence[Any]) -> tuple[str, type[Table]]:
    """The dotted key of an error's location, and its table. A shape's type tag is left out."""
    words, table, rest = [], root, list(location)
    while rest:
        words.append(word := rest.pop(0))
        field = table.model_fields.get(word) if isinstance(word, str) else None
        if rest and field and (inner := _tables(field.annotation)):
            if field.default_factory is dict:
                words.append(rest.pop(0))
            if len(inner) > 1 and rest:
                kind = rest.pop(0)
                inner = [t for t in inner if t.model_fields["type"].default == kind] or inner
            table = inner[0]
    return ".".join(map(str, words)) or root.__name__, table


def _explain(error: ValidationError, root: Any) -> str:
    # A misspelt key is reported both as unknown and as missing. The first is more helpful.
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    key, table = _walk(root, problem["loc"])
    given, context = problem["input"], problem.get("ctx", {})
    match problem["type"]:
        case "extra_forbidden":
            word = str(problem["loc"][-1])
            homes = [
                name
                for name, field in root.model_fields.items()
                if any(word in inner.model_fields for inner in _tables(field.annotation))
            ]
            if table is not root and word in root.model_fields:
                return f"{key}: unknown key. Put '{word}' at the top, before the first [table]."
            if table is root and homes:
                return f"{key}: unknown key. It belongs under [{homes[0]}]."
            return f"{key}: unknown key. {suggestion(word, map(key_of, table.model_fields))}"
        case "missing":
            field = table.model_fields.get(str(problem["loc"][-1]))
            return f"{key} is missing. {getattr(field, 'description', None) or ''}".strip()
        case "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "").split(", ")
            return (
                f"{key}.type: there is no {context['tag']!r}. {suggestion(context['tag'], kinds)}"
            )
        case "union_tag_not_found":
            return f'{key}.type is missing. Give one, such as type = "circle".'
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"{key}: expected a table of keys, as under [{key}], not {given!r:.60}."
    cause = str(context["error"]) if problem["type"] == "value_error" else problem["msg"]
    cause = cause.replace("Input should be", "expected")
    if isinstance(given, dict) and problem["type"] == "value_error":
        return (
            f"{key}: {cause}."
            if problem["loc"] or "shape" not in root.model_fields
            else f"{cause}."
        )
    return f"{key} = {given!r:.60}: {cause}."
