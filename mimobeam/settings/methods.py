"""From names and a `[beamformer]` table to beamformers, users' own included."""

import re
from collections.abc import Iterable

from beamformer import METHODS, InputError, Method
from mimobeam.settings.plugins import installed, load_plugin
from mimobeam.settings.text import Table
from mimobeam.settings.validation import suggestion, validated

_OTHER_NAMES = {
    **dict.fromkeys(["mvdr", "capon", "mpdr", "lcmv"], "smi (or lsmi, with diagonal loading)"),
    **dict.fromkeys(["loaded mvdr", "diagonal loading", "dl"], "lsmi"),
    **dict.fromkeys(["bartlett", "das", "delay and sum", "phase shift", "cbf"], "conventional"),
    **dict.fromkeys(["rcb", "robust capon"], "robust-capon"),
}
_ADDED_LATER = {"reconstruction", "robust-capon"}  # a plug-in may have had the name first


def method_class(name: str) -> type[Method]:
    """A built-in method, or one that an installed package offers."""
    if name in METHODS and not (name in _ADDED_LATER and name in installed("method")):
        return METHODS[name]
    known = _OTHER_NAMES.get(re.sub(r"[\W_]+", " ", name))
    if known and name not in installed("method"):
        raise InputError(f"unknown method {name!r}; here that is called {known}")
    if not issubclass(found := load_plugin("method", name, METHODS), Method):
        raise InputError(f"method {name!r} must be a subclass of beamformer.Method")
    return found


def build_method(name: str, arguments: Table) -> Method:
    """The method, given those of the arguments that it takes."""
    kind = method_class(name)
    own = {key: value for key, value in arguments.items() if key in kind.model_fields}
    return validated(kind, own, "beamformer.")


def unused_arguments(keys: Iterable[str], names: Iterable[str]) -> list[str]:
    """The keys that none of the named methods takes. One that no method takes is an error."""
    taken = {"method"} | {key for name in names for key in method_class(name).model_fields}
    unused = [key for key in keys if key not in taken]
    for key in unused:
        known = taken | {field for kind in METHODS.values() for field in kind.model_fields}
        plugins = map(method_class, installed("method"))
        if key not in known and not any(key in kind.model_fields for kind in plugins):
            raise InputError(f"unknown key beamformer.{key}; {suggestion(key, known)}")
    return unused
