"""Classes that installed packages offer under an entry point.

A name only ever selects among what is installed. It is never imported.
"""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from beamformer import InputError
from mimobeam.settings.validation import suggestion


@cache
def installed(kind: str) -> dict[str, EntryPoint]:
    """The plug-ins of a kind, by name: "method", "detector" or "tracker"."""
    return {point.name.lower(): point for point in entry_points(group=f"mimobeam.{kind}s")}


def load_plugin(kind: str, name: str, built_in: Iterable[str]) -> type:
    """The class with this name. The `built_in` names are offered too, if there is none."""
    if name not in installed(kind):
        known = [*built_in, *installed(kind)]
        raise InputError(f"unknown {kind} {name!r}; {suggestion(name, known)}")
    try:
        found = installed(kind)[name].load()
    except Exception as error:
        raise InputError(f"{kind} {name!r} is installed but does not load: {error}") from error
    if not isinstance(found, type):
        raise InputError(f"{kind} {name!r} must be a class")
    return found
