"""The calls that a Lua script would make to mmWave Studio, worked out from its constants.

Nothing is run: there is no library, file or device to call. Whatever a script would get from one
is unknown, and so is all that follows from it.
"""

import math
import operator
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, count, repeat, takewhile
from typing import Any, NamedTuple

from beamformer import InputError
from mimobeam.capture.config.ti.lua_syntax import Node, parse_lua

_MAX_STEPS = 100_000
_MAX_PASSES = 2048  # of a loop; a longer one waits for something, and is taken as uncertain

UNKNOWN: Any = object()

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "%": operator.mod, "^": math.pow, "<": operator.lt, ">": operator.gt, "<=": operator.le,
    ">=": operator.ge, "math.floor": math.floor, "math.ceil": math.ceil, "math.abs": abs,
    "math.pow": math.pow, "math.min": min, "math.max": max, "tonumber": float,
}  # fmt: skip

Scope = ChainMap[str, Any]


class Call(NamedTuple):
    """`ar1.name(*arguments)`."""

    name: str
    arguments: list[Any]
    line: int
    certain: bool  # False if it is made only under a condition that is unknown


class _Undefined(NamedTuple):
    """A name that the script has not defined, such as `ar1.StartFrame`."""

    name: str


class _Function(NamedTuple):
    names: list[str]
    body: list[Node]
    scope: Scope


class _Return(Exception):
    pass


class _Break(Exception):
    pass


def studio_calls(text: str, known: Mapping[str, Any]) -> list[Call]:
    """The calls, in order.

    Args:
        text: The script.
        known: Values for variables that the script would work out from the device.
    """
    evaluator = _Evaluator(known)
    try:
        with suppress(_Return, _Break):
            evaluator.block(parse_lua(text), ChainMap({}))
    except RecursionError:
        raise InputError("the script's functions or expressions are nested too deeply") from None
    return evaluator.calls


class _Evaluator:
    def __init__(self, known: Mapping[str, Any]) -> None:
        self.calls: list[Call] = []
        self._known, self._steps = known, 0
        self._conditions = 0  # how many unknown conditions the present statement depends on

    def block(self, statements: list[Node], scope: Scope) -> None:
        self._step()
        scope = scope.new_child()
        for statement in statements:
            self._statement(statement, scope)

    def _step(self) -> None:
        self._steps += 1
        if self._steps > _MAX_STEPS:
            raise InputError(f"working out the script's settings takes over {_MAX_STEPS} steps")

    @contextmanager
    def _uncertain(self) -> Iterator[None]:
        """Code that may not run. A return or break in it handles a failure, and is ignored."""
        self._conditions += 1
        try:
            with suppress(_Return, _Break):
                yield
        finally:
            self._conditions -= 1

    def _statement(self, node: Node, scope: Scope) -> None:
        match node:
            case "evaluate", call:
                self._value(call, scope)
            case "local", names, values:
                scope.update(zip(names, self._values(values, scope), strict=False))
            case "assign", targets, values:
                for target, value in zip(targets, self._values(values, scope), strict=False):
                    self._assign(target, value, scope)
            case "if", branches:
                self._branches(branches, scope)
            case "return", values:
                raise _Return(next(self._values(values, scope)))
            case ("break",):
                raise _Break
            case _:
                with suppress(_Break):
                    self._loop(node, scope)

    def _assign(self, target: Node, value: Any, scope: Scope) -> None:
        if target[0] == "name":
            key = target[1]
            holder = next((names for names in scope.maps if key in names), scope.maps[-1])
        elif target[0] == "index":
            holder, key = self._value(target[1], scope), self._value(target[2], scope)
        else:
            return
        if isinstance(holder, dict) and not isinstance(key, float | str):
            holder.update(dict.fromkeys(holder, UNKNOWN))
        elif isinstance(holder, dict):
            agreed = not self._conditions or (_plain(value) and holder.get(key) == value)
            holder[key] = value if agreed else UNKNOWN

    def _branches(self, branches: list[tuple[Node, list[Node]]], scope: Scope) -> None:
        for place, (test, body) in enumerate(branches):
            if (truth := _truth(self._value(test, scope))) is None:
                for branch in ([(("constant", True), body)], branches[place + 1 :]):
                    with self._uncertain():
                        self._branches(branch, scope)
                return
            if truth:
                self.block(body, scope)
                return

    def _loop(self, node: Node, scope: Scope) -> None:
        names, body = (node[1], node[3]) if node[0] in ("for", "each") else ([], node[2])
        if node[0] == "repeat":
            self.block(body := node[1], scope)
            node = "while", ("unary", "not", node[2])
        for number, values in enumerate(self._passes(node, scope)):
            if values is None or number == _MAX_PASSES:
                with self._uncertain():
                    self.block(body, scope.new_child(dict.fromkeys(names, UNKNOWN)))
                return
            self.block(body, scope.new_child(dict(zip(names, values, strict=False))))

    def _passes(self, node: Node, scope: Scope) -> Iterable[tuple[Any, ...] | None]:
        """The loop's variables in each pass; None once it is not known whether there is one."""
        if node[0] == "while":
            if node[1] == ("constant", True):
                return [None]
            truths = (_truth(self._value(node[1], scope)) for _ in count())
            return (() if truth else None for truth in takewhile(lambda t: t is not False, truths))
        values = [self._value(value, scope) for value in node[2]]
        if node[0] == "each":
            return values[0] if isinstance(values[0], list) else [None]
        if len(values) < 2 or not all(isinstance(value, float) for value in values):
            return [None]
        start, stop, step = (*values, 1.0)[:3]
        return ((n,) for n in takewhile(lambda n: (n - stop) * step <= 0, count(start, step)))

    def _values(self, nodes: list[Node], scope: Scope) -> Iterator[Any]:
        """A call may give any number of values, of which only the first is followed."""
        rest = UNKNOWN if nodes and nodes[-1][0] == "call" else None
        return chain([self._value(node, scope) for node in nodes], repeat(rest))

    def _value(self, node: Node, scope: Scope) -> Any:
        self._step()
        match node:
            case "constant", value:
                return value
            case "name", name:
                value = scope.get(name, _Undefined(name))
                return self._known.get(name, value) if _truth(value) is None else value
            case "index", holder, key:
                return _item(self._value(holder, scope), self._value(key, scope))
            case "function", names, body:
                return _Function(names, body, scope)
            case "table", fields:
                places = count(1.0)
                pairs = [
                    (self._value(k, scope) if k else next(places), self._value(v, scope))
                    for k, v in fields
                ]
                return {key: value for key, value in pairs if isinstance(key, float | str)}
            case "unary", sign, operand:
                return _unary(sign, self._value(operand, scope))
            case "binary", "and" | "or" as sign, left, right:
                first = self._value(left, scope)
                if (truth := _truth(first)) is None:
                    with self._uncertain():
                        self._value(right, scope)
                    return UNKNOWN
                return first if truth == (sign == "or") else self._value(right, scope)
            case "binary", sign, left, right:
                return _binary(sign, self._value(left, scope), self._value(right, scope))
        _, function, arguments, line = node
        called = self._value(function, scope)
        return self._call(called, [self._value(argument, scope) for argument in arguments], line)

    def _call(self, function: Any, arguments: list[Any], line: int) -> Any:
        if isinstance(function, _Function):
            given = dict(zip(function.names, chain(arguments, repeat(None)), strict=False))
            given["..."] = UNKNOWN
            try:
                self.block(function.body, function.scope.new_child(given))
            except _Return as done:
                return done.args[0]
            return None
        name = function.name if isinstance(function, _Undefined) else ""
        if name.startswith("ar1."):
            self.calls.append(Call(name[4:], arguments, line, not self._conditions))
            return UNKNOWN if "Read" in name or "Get" in name else 0.0  # which means success
        if name in ("ipairs", "pairs") and arguments and isinstance(table := arguments[0], dict):
            keys = takewhile(table.__contains__, count(1.0)) if name == "ipairs" else table
            return [(key, table[key]) for key in keys]
        return _computed(name, arguments)


def _plain(value: Any) -> bool:
    return value is None or isinstance(value, bool | float | str)


def _truth(value: Any) -> bool | None:
    if value is UNKNOWN or isinstance(value, _Undefined):
        return None
    return value is not None and value is not False


def _item(holder: Any, key: Any) -> Any:
    if isinstance(holder, _Undefined) and isinstance(key, str):
        return _Undefined(f"{holder.name}.{key}"[:200])
    return holder.get(key) if isinstance(holder, dict) and _plain(key) else UNKNOWN


def _unary(sign: str, value: Any) -> Any:
    if sign == "not":
        return UNKNOWN if (truth := _truth(value)) is None else not truth
    if sign == "#" and isinstance(value, dict):
        return float(sum(1 for _ in takewhile(value.__contains__, count(1.0))))
    return _computed("-", [0.0, value]) if sign == "-" else UNKNOWN


def _binary(sign: str, left: Any, right: Any) -> Any:
    if sign not in ("==", "~="):
        return _computed(sign, [left, right])
    if not (_plain(left) and _plain(right)):
        return UNKNOWN
    return (type(left) is type(right) and left == right) == (sign == "==")


def _computed(name: str, arguments: list[Any]) -> Any:
    if name in _ARITHMETIC and all(isinstance(value, float) for value in arguments):
        with suppress(ArithmeticError, ValueError, TypeError):
            result = _ARITHMETIC[name](*arguments)
            return result if isinstance(result, bool) else float(result)
    return UNKNOWN
