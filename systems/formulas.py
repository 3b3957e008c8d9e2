"""The grammar of formulas. Text becomes a tree here and is never evaluated as code."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

GRAMMAR = r"""
?formula: either | either "if" either "else" formula -> choice
?either: both ("or" both)*
?both: denial ("and" denial)*
?denial: comparison | "not" denial -> deny
?comparison: sum (RELATION sum)*
?sum: product ((PLUS | MINUS) product)*
?product: signed ((TIMES | OVER) signed)*
?signed: power | MINUS signed -> negate | PLUS signed -> affirm
?power: atom | atom _RAISED signed -> raised
?atom: NUMBER -> number | NAME -> name | NAME "(" formula ("," formula)* ")" -> call | "(" formula ")"

RELATION: "<=" | ">=" | "==" | "!=" | "<" | ">"
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
_RAISED.2: "**" | "^"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d]\w*/
%ignore /\s+/
"""

KEYWORDS = frozenset({"if", "else", "and", "or", "not"})


@dataclass(frozen=True)
class Number:
    text: str


@dataclass(frozen=True)
class Name:
    name: str
    position: int


@dataclass(frozen=True)
class Call:
    name: str
    arguments: tuple["Node", ...]
    position: int


@dataclass(frozen=True)
class Operation:
    """`operator` is one of + * ^ negate invert, a relation, and, or, not, or if (condition, then, otherwise)."""

    operator: str
    arguments: tuple["Node", ...]


Node = Number | Name | Call | Operation


class FormulaError(Exception):
    """A fault at one place of a formula. Whoever knows where the formula came from words the full message."""

    def __init__(self, cause: str, position: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.position = position


def _chain(operator: str, inverse_sign: str, inverse: str, first: Node, *rest: Any) -> Node:
    signed = zip(rest[::2], rest[1::2], strict=True)
    terms = [Operation(inverse, (term,)) if sign == inverse_sign else term for sign, term in signed]
    return Operation(operator, (first, *terms))


@v_args(inline=True)
class _Tree(Transformer):
    def number(self, token: Token) -> Node:
        return Number(str(token))

    def name(self, token: Token) -> Node:
        return Name(str(token), token.start_pos or 0)

    def call(self, token: Token, *arguments: Node) -> Node:
        return Call(str(token), arguments, token.start_pos or 0)

    def sum(self, *parts: Any) -> Node:
        return _chain("+", "-", "negate", *parts)

    def product(self, *parts: Any) -> Node:
        return _chain("*", "/", "invert", *parts)

    def raised(self, base: Node, exponent: Node) -> Node:
        return Operation("^", (base, exponent))

    def negate(self, _: Token, operand: Node) -> Node:
        return Operation("negate", (operand,))

    def affirm(self, _: Token, operand: Node) -> Node:
        return operand

    def comparison(self, *parts: Any) -> Node:
        links = tuple(Operation(str(sign), pair) for sign, pair in zip(parts[1::2], pairwise(parts[::2]), strict=True))
        return links[0] if len(links) == 1 else Operation("and", links)

    def deny(self, operand: Node) -> Node:
        return Operation("not", (operand,))

    def both(self, *operands: Node) -> Node:
        return Operation("and", operands)

    def either(self, *operands: Node) -> Node:
        return Operation("or", operands)

    def choice(self, then: Node, condition: Node, otherwise: Node) -> Node:
        return Operation("if", (condition, then, otherwise))


@cache
def _parser() -> Lark:
    return Lark(GRAMMAR, start="formula", parser="lalr", lexer="basic", transformer=_Tree())


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """The tree of a formula. Raises FormulaError."""
    try:
        tree: Any = _parser().parse(text)
    except UnexpectedCharacters as error:
        raise FormulaError(f"the character {error.char!r} has no meaning in a formula", error.pos_in_stream) from None
    except UnexpectedToken as error:
        if error.token.type == "$END":
            raise FormulaError("the formula ends too early", len(text.rstrip())) from None
        lacks_operator = error.token.type in ("NAME", "NUMBER", "LPAR")
        cause = (
            f"an operator is missing before '{error.token}'" if lacks_operator else f"'{error.token}' is out of place"
        )
        raise FormulaError(cause, error.token.start_pos) from None
    return tree


def walk(node: Node) -> Iterator[Node]:
    """Every node of a tree, parents first."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, Call | Operation):
            waiting.extend(reversed(node.arguments))
