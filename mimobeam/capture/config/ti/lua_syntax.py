"""Lua 5.1 as a tree of tuples, each of which begins with its kind (Lua's manual, section 8)."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from beamformer import InputError

MAX_TOKENS = 200_000
MAX_DEPTH = 60

Node = tuple[Any, ...]

_TOKEN = re.compile(
    r"""(?P<skip>[\s\ufeff\u200b]+|--\[(?P<a>=*)\[.*?(?:\](?P=a)\]|\Z)|--[^\n]*|\A\#[^\n]*)
    |(?P<number>0[xX][0-9a-fA-F]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[A-Za-z_][A-Za-z_0-9]*)
    |(?P<text>"(?:\\.|[^"\\\n])*+"|'(?:\\.|[^'\\\n])*+'|\[(?P<b>=*)\[.*?(?:\](?P=b)\]|\Z))
    |(?P<sign>\.\.\.?|[=~<>]=|[-+*/%^\#<>=(){}\[\];:,.])""",
    re.S | re.X,
)
_KEYWORDS = (
    "and break do else elseif end false for function if in local nil not or repeat return then "
    "true until while"
)
_CONSTANTS = {"nil": None, "true": True, "false": False}
_LEVELS = "or", "and", "< > <= >= ~= ==", "..", "+ -", "* / %", "", "^"
_PRIORITY = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_UNARY = _LEVELS.index("")
_CLOSERS = ("end", "else", "elseif", "until", "<end>")


class _Token(NamedTuple):
    kind: str  # number, name or text, or else the keyword or sign itself
    text: str
    line: int


def parse_lua(text: str) -> list[Node]:
    """A script's statements."""
    parser = _Parser(list(_tokens(text)))
    return parser.block("<end>")


def _tokens(text: str) -> Iterator[_Token]:
    at, line, keywords = 0, 1, set(_KEYWORDS.split())
    for _ in range(2 * MAX_TOKENS):
        if at == len(text):
            yield from [_Token("<end>", "the end of the file", line)] * 2
            return
        if (found := _TOKEN.match(text, at)) is None:
            raise InputError(f"line {line}: not valid Lua at {text[at : at + 20]!r}")
        word, kind = found[0], found.lastgroup or ""
        if kind != "skip":
            yield _Token(word if kind == "sign" or word in keywords else kind, word, line)
        at, line = found.end(), line + word.count("\n")
    raise InputError(f"the script is longer than the limit of {MAX_TOKENS} words and signs")


class _Parser:
    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens, self._at, self._depth = tokens, 0, 0

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _accept(self, *kinds: str) -> _Token | None:
        if (token := self._next).kind not in kinds:
            return None
        self._at += 1
        return token

    def _expect(self, kind: str) -> str:
        if (token := self._accept(kind)) is None:
            raise InputError(f"line {self._next.line}: not valid Lua at {self._next.text!r:.40}")
        return token.text

    def _list(self, item: Callable[[], Any]) -> list[Any]:
        items = [item()]
        while self._accept(","):
            items.append(item())
        return items

    def _names(self) -> list[str]:
        return self._list(lambda: "..." if self._accept("...") else self._expect("name"))

    def _field(self, holder: Node) -> Node:
        return "index", holder, ("constant", self._expect("name"))

    def _up_to(self, closer: str) -> Node:
        """An expression, and the word or sign that must follow it."""
        node = self._expression()
        self._expect(closer)
        return node

    def _deeper(self, by: int = 1) -> None:
        self._depth += by
        if self._depth > MAX_DEPTH:
            raise InputError(f"line {self._next.line}: nested deeper than the limit of {MAX_DEPTH}")

    def block(self, closer: str | None = None) -> list[Node]:
        self._deeper()
        statements = []
        while self._next.kind not in _CLOSERS:
            if not self._accept(";"):
                statements.append(self._statement())
        if closer:
            self._expect(closer)
        self._deeper(-1)
        return statements

    def _statement(self) -> Node:
        keywords = "if", "while", "repeat", "for", "do", "function", "local", "return", "break"
        keyword = self._accept(*keywords)
        match keyword and keyword.kind:
            case "if":
                return self._branches()
            case "while":
                return "while", self._up_to("do"), self.block("end")
            case "repeat":
                return "repeat", self.block("until"), self._expression()
            case "for":
                names, counted = self._names(), self._accept("=")
                if not counted:
                    self._expect("in")
                values = self._list(self._expression)
                self._expect("do")
                return "for" if counted else "each", names, values, self.block("end")
            case "do":
                return "if", [(("constant", True), self.block("end"))]
            case "function":
                target: Node = "name", self._expect("name")
                method = False
                while sign := self._accept(".", ":"):
                    target, method = self._field(target), sign.kind == ":"
                return "assign", [target], [self._function(["self"] * method)]
            case "local" if self._accept("function"):
                return "local", [self._expect("name")], [self._function([])]
            case "local":
                names = self._names()
                return "local", names, self._list(self._expression) if self._accept("=") else []
            case "return":
                bare = self._next.kind in (*_CLOSERS, ";")
                return "return", [] if bare else self._list(self._expression)
            case "break":
                return ("break",)
        targets = self._list(self._suffixed)
        if len(targets) == 1 and targets[0][0] == "call":
            return "evaluate", targets[0]
        self._expect("=")
        return "assign", targets, self._list(self._expression)

    def _branches(self) -> Node:
        branches: list[tuple[Node, list[Node]]] = []
        while not branches or self._accept("elseif"):
            branches.append((self._up_to("then"), self.block()))
        if self._accept("else"):
            branches.append((("constant", True), self.block()))
        self._expect("end")
        return "if", branches

    def _function(self, names: list[str]) -> Node:
        self._expect("(")
        if self._next.kind != ")":
            names += self._names()
        self._expect(")")
        return "function", names, self.block("end")

    def _expression(self, above: int = -1) -> Node:
        self._deeper()
        sign = self._accept("not", "-", "#")
        left = ("unary", sign.kind, self._expression(_UNARY)) if sign else self._simple()
        while (level := _PRIORITY.get(self._next.kind, -1)) > above:
            kind = self._expect(self._next.kind)
            left = "binary", kind, left, self._expression(level - (kind == "^"))
        self._deeper(-1)
        return left

    def _simple(self) -> Node:
        if token := self._accept("number"):
            hexadecimal = token.text[:2].lower() == "0x"
            return "constant", float(int(token.text[:20], 16) if hexadecimal else token.text)
        if token := self._accept("text"):
            return "constant", token.text[1:-1]
        if token := self._accept(*_CONSTANTS):
            return "constant", _CONSTANTS[token.kind]
        if self._accept("..."):
            return "name", "..."
        if self._accept("function"):
            return self._function([])
        return self._table() if self._accept("{") else self._suffixed()

    def _table(self) -> Node:
        fields: list[tuple[Node | None, Node]] = []
        while not self._accept("}"):
            key: Node | None = None
            if self._accept("["):
                key = self._up_to("]")
            elif self._next.kind == "name" and self._tokens[self._at + 1].kind == "=":
                key = "constant", self._expect("name")
            if key:
                self._expect("=")
            fields.append((key, self._expression()))
            if self._next.kind != "}" and not self._accept(";"):
                self._expect(",")
        return "table", fields

    def _suffixed(self) -> Node:
        node = self._up_to(")") if self._accept("(") else ("name", self._expect("name"))
        while self._next.kind in (".", ":", "[", "(", "{", "text"):
            line = self._next.line
            if self._accept("."):
                node = self._field(node)
            elif self._accept("["):
                node = "index", node, self._up_to("]")
            elif self._accept(":"):
                node = "call", self._field(node), [node, *self._arguments()], line
            else:
                node = "call", node, self._arguments(), line
        return node

    def _arguments(self) -> list[Node]:
        if self._next.kind in ("{", "text"):
            return [self._simple()]
        self._expect("(")
        arguments = [] if self._next.kind == ")" else self._list(self._expression)
        self._expect(")")
        return arguments
