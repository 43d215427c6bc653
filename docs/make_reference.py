"""Write reference.md from the declarations of the settings: python docs/make_reference.py"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from beamformer import METHODS
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.validation import table_model
from mimobeam.study.settings import Study

PAGE = Path(__file__).with_name("reference.md")
HEADING = "| Key | Default | Meaning |\n|---|---|---|"


def choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def row(key: str, field: FieldInfo, more: str = "") -> str:
    unset = (
        field.default_factory
        or field.default in (None, (), {}, "")
        or isinstance(field.default, BaseModel)
    )
    default = (
        "required" if field.is_required() else "" if unset else f"`{json.dumps(field.default)}`"
    )
    if options := choices(field.annotation):
        more += f" From {', '.join(f'`{option}`' for option in options)}."
    return f"| `{key}` | {default} | {field.description}{more} |"


def tables(model: type[BaseModel], title: str, seen: dict[Any, str]) -> Iterator[str]:
    """A model's table, then those of the tables in it, without the keys of an earlier one."""
    inner, rows, prefix = {}, [], f"{title}." if seen else ""
    earlier = max(seen, key=lambda other: len(shared(model, other)), default=model)
    common = shared(model, earlier) if seen and len(shared(model, earlier)) > 3 else set()
    seen[model] = title
    for key, field in model.model_fields.items():
        table = table_model(field.annotation)
        if table and table not in seen:
            inner.setdefault(table, prefix + key)
        home = seen.get(table) or inner.get(table)
        if key not in common:
            rows.append(
                row(key, field, f" As `{home}`." if home not in (None, prefix + key) else "")
            )
    if common:
        own = ", ".join(f"`{key}`" for key in earlier.model_fields if key not in common)
        yield f"### `{title}`\n\nThe keys of `{seen[earlier]}` except {own}.\n"
    else:
        yield f"### `{title}`\n" if prefix else f"## {title}\n"
    if rows:
        yield "\n".join([HEADING, *rows, ""])
    for table, key in inner.items():
        if table not in seen:
            yield from tables(table, key, seen)


def shared(model: type[BaseModel], other: type[BaseModel]) -> set[str]:
    return model.model_fields.keys() & other.model_fields.keys()


def methods() -> Iterator[str]:
    takers: dict[tuple[str, str | None], list[str]] = {}
    for name, method in METHODS.items():
        for key, field in method.model_fields.items():
            takers.setdefault((key, field.description), []).append(name)
    yield f"## Methods' arguments\n\nThey go in `[beamformer]`.\n\n{HEADING}"
    for (key, _), names in takers.items():
        yield row(key, METHODS[names[0]].model_fields[key], f" For {', '.join(names)}.")
    yield ""


def page() -> str:
    intro = "# Every key\n\nMade from the declarations by `python docs/make_reference.py`.\n"
    return "\n".join(
        [intro, *tables(Scenario, "Scenarios", {}), *methods(), *tables(Study, "Studies", {})]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
