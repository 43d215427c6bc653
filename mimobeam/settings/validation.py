"""Validating a table, with errors that name the key, its value and what would work."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from beamformer import InfeasibleError, InputError
from beamformer.model.plausibility import likely_unit

Model = TypeVar("Model", bound=BaseModel)

_MOST_ERRORS = 5
_PLAINER = {
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "tuple_type": "should be a list",
    "int_from_float": "should be a whole number",
    "int_parsing": "should be a whole number",
    "float_parsing": "should be a number",
}


def validated(model: type[Model], table: Any, prefix: str = "") -> Model:
    """The table as a `model`. `prefix` is its own dotted key, with the dot."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = [_describe(model, problem, prefix) for problem in problems[:_MOST_ERRORS]]
        causes = [problem.get("ctx", {}).get("error") for problem in problems]
        infeasible = all(isinstance(cause, InfeasibleError) for cause in causes)
        raise (InfeasibleError if infeasible else InputError)("\n".join(lines)) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest of the known words, or else all of them, as the end of a sentence."""
    options = sorted(known)
    if close := get_close_matches(word, options, 1):
        return f"did you mean {close[0]}?"
    return f"choose from {', '.join(options)}"


def table_model(annotation: Any) -> type[BaseModel] | None:
    """The table that a field holds, alone, optionally or in a list."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_model, get_args(annotation))), None)


def _describe(model: type[BaseModel], problem: ErrorDetails, prefix: str) -> str:
    key = (prefix + ".".join(map(str, problem["loc"]))).rstrip(".")
    kind, value = problem["type"], problem["input"]
    if kind == "extra_forbidden":
        return f"unknown key {key}; {_suggest_key(model, problem['loc'])}"
    if kind == "missing":
        return f"{key} is missing"
    message = _PLAINER.get(kind) or re.sub(r"^(Value error, |Input )", "", problem["msg"])
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value):
        message += "; write decimals with a point"
    if kind in ("less_than", "less_than_equal") and isinstance(value, int | float):
        table, dot, name = key.rpartition(".")
        message += likely_unit(name, value, table + dot) if 0 < value < 1e30 else ""
    if isinstance(value, dict | list):
        return f"{key}: {message}" if key else message
    return f"{key} = {value!r:.60}: {message}"


def _suggest_key(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    *parents, word = (step for step in location if isinstance(step, str))
    table = model
    for step in parents:
        table = table_model(table.model_fields[step].annotation) or table
    elsewhere = [key for key in _dotted_keys(model) if key.rpartition(".")[2] == word]
    if elsewhere and not get_close_matches(word, table.model_fields, 1, cutoff=0.75):
        return f"did you mean {elsewhere[0]}?"
    return suggestion(word, table.model_fields)


def _dotted_keys(model: type[BaseModel]) -> Iterator[str]:
    yield from model.model_fields
    for name, field in model.model_fields.items():
        if inner := table_model(field.annotation):
            yield from (f"{name}.{key}" for key in _dotted_keys(inner))
