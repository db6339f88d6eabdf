"""Groups of options that commands share.

A command takes a group as one parameter. `flattened` shows Typer the group's fields as options of the command.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any, get_args, get_origin


class Without:
    """`Annotated[Group, Without("solver")]` keeps those fields at their defaults."""

    def __init__(self, *fields: str) -> None:
        self.fields = fields


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    parameters: list[inspect.Parameter] = []
    groups: dict[str, tuple[Any, list[str]]] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        is_annotated = get_origin(parameter.annotation) is Annotated
        kind, *marks = get_args(parameter.annotation) if is_annotated else (parameter.annotation,)
        if not (isinstance(kind, type) and is_dataclass(kind)):
            parameters.append(parameter)
            continue
        omitted = {field for mark in marks for field in mark.fields}
        fields = [field for field in inspect.signature(kind).parameters.values() if field.name not in omitted]
        groups[name] = kind, [field.name for field in fields]
        parameters += fields

    @functools.wraps(command)
    def call(**given: Any) -> None:
        built = {name: kind(**{field: given.pop(field) for field in fields}) for name, (kind, fields) in groups.items()}
        command(**built, **given)

    by_name = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    call.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call
