"""Assembling the statements of an .ode file into a Model."""

import math
from collections import defaultdict
from typing import Any

from systems.forcing import with_inferred_period
from systems.formulas import Call, Name, Node, Number, Operation, room_to_nest, unparse, walk
from systems.limits import FILE_SIZE, VARIABLES
from systems.model import Model
from systems.sections import IDENTIFIER
from systems.text import PLAIN_NUMBER
from systems.xpp.grammar import Formula, Global, Settings, Statement, statement
from systems.xpp.lines import Line, statement_lines, title
from systems.xpp.rewriting import Rewriter, literal, spelling

DEFAULT_TOTAL = 20.0  # XPPAUT's own
TURN_TOLERANCE = 1e-3  # 6.28 is meant as 2π
DECLARES = {"rate": "variable", "step": "variable", "fixed": "fixed", "derived": "derived", "function": "function"}


def from_ode(text: str, source: str = "the model") -> Model:
    """The model that the text of an XPPAUT .ode file describes. Raises InputError, which names the line at fault."""
    FILE_SIZE.check(len(text), source)
    statements = [(line, found) for line in statement_lines(text, source) if (found := statement(line)) is not None]
    if not any(isinstance(found, Formula) and found.kind in ("rate", "step") for _, found in statements):
        last = statements[-1][0] if statements else Line(source, 1, "")
        raise last.refusal("the file ends without an equation such as x'=-x")
    with room_to_nest():
        sections = _Reader(statements).sections()
    return with_inferred_period(Model(**sections, description=title(text), source=source, ignore_case=True))


class _Reader:
    """Names may be used before they are declared, so all declarations are read first, and then the formulas."""

    def __init__(self, statements: list[tuple[Line, Statement]]) -> None:
        self._statements = statements
        self._names = Rewriter()
        self._tables: dict[str, dict[str, Any]] = defaultdict(dict)
        self._resets: list[dict[str, Any]] = []
        self._discrete = False
        self._mentions: dict[str, set[str]] = {}  # for each function, the outside names in its formula
        self._turn = "2*pi"
        self._folded: list[tuple[str, Line]] = []

    def sections(self) -> dict[str, Any]:
        """The keyword arguments of the Model."""
        self._tables["simulate"]["until"] = DEFAULT_TOTAL
        for line, found in self._statements:
            self._declare(line, found)
        for line, found in self._statements:
            if isinstance(found, Formula):
                self._formula(line, found)
            elif isinstance(found, Settings) and found.kind == "init":
                self._tables["start"].update(self._values(line, found.values, ("variable",)))
            elif isinstance(found, Settings) and found.kind == "set":
                self._preset(line, found)
        for line, found in self._statements:
            if isinstance(found, Global):
                self._global(line, found)
        for name, line in self._folded:
            self._tables["angles"][self._names.find(name, ("variable",), line).name] = self._turn
        field = self._tables.pop("field")
        return {**self._tables, "map" if self._discrete else "ode": field, "reset": self._resets}

    def _declare(self, line: Line, found: Statement) -> None:
        if isinstance(found, Formula) and found.kind in DECLARES:
            self._names.declare(found.name, DECLARES[found.kind], line, len(found.arguments))
            self._discrete |= found.kind == "step"
            if found.kind in ("rate", "step") and self._names.names[found.name.lower()].place >= VARIABLES.most:
                raise line.refusal(f"the model exceeds {VARIABLES}")
        elif isinstance(found, Settings) and found.kind == "options":
            for key, value in found.values:
                self._option(line, key.lower(), value or "")
        elif isinstance(found, Settings) and found.kind in ("par", "number"):
            for key, value in found.values:
                if not IDENTIFIER.fullmatch(key):
                    raise line.refusal(f"'{key}' cannot be a name. Write name=number, with no formula")
                name = self._names.declare(key, "parameter" if found.kind == "par" else "number", line)
                self._tables["parameters" if found.kind == "par" else "define"][name] = _number(line, key, value)
                if found.kind == "number":
                    self._names.numbers[name] = repr(self._tables["define"][name])

    def _option(self, line: Line, key: str, value: str) -> None:
        """Options of plots, of XPPAUT's solvers and of AUTO say nothing about the model, and are passed over."""
        if key == "total":
            self._tables["simulate"]["until"] = abs(_number(line, key, value)) or DEFAULT_TOTAL
        elif key.startswith("meth"):
            self._discrete |= value.lower().startswith(("d", "0"))
        elif key == "t0" and (origin := _number(line, key, value)):
            self._names.time = Operation("+", (Name("t", 0), literal(origin)))
        elif key == "tor_per":
            self._turn = _turn(_number(line, key, value))
        elif key == "fold":
            self._folded.append((value, line))
        elif key.startswith("dll_"):
            raise line.unsupported(f"compiled libraries ({key})")

    def _formula(self, line: Line, found: Formula) -> None:
        name, bound = spelling(found.name), {}
        if found.kind == "start":
            name, bound = self._names.find(found.name, ("variable",), line).name, self._at_start()
        elif found.kind == "function":
            bound = self._arguments(line, found)
            name = f"{name}({', '.join(map(unparse, bound.values()))})"
        elif found.kind == "aux" and name in self._tables["aux"]:
            raise line.refusal(f"'{name}' is declared twice")
        tree = self._names.rewrite(found.tree, line, bound)
        if found.kind == "function":
            names = {node.name for node in walk(tree) if isinstance(node, Name | Call)}
            self._mentions[spelling(found.name)] = names - set(map(unparse, bound.values()))
        section = {"rate": "field", "step": "field", "derived": "parameters", "start": "start", "aux": "aux"}
        self._tables[section.get(found.kind, "define")][name] = unparse(tree)

    def _at_start(self) -> dict[str, Node]:
        time = self._names.time
        return {"t": time.arguments[1] if isinstance(time, Operation) else Number("0")}

    @staticmethod
    def _arguments(line: Line, function: Formula) -> dict[str, Node]:
        names = [argument.name for argument in function.arguments if isinstance(argument, Name)]
        bound: dict[str, Node] = {name.lower(): Name(spelling(name), 0) for name in names}
        if len(bound) < len(function.arguments):
            raise line.refusal(f"the arguments of {function.name} must be distinct names")
        return bound

    def _values(self, line: Line, values: list[tuple[str, str | None]], kinds: tuple[str, ...]) -> dict[str, float]:
        return {self._names.find(key, kinds, line).name: _number(line, key, value) for key, value in values}

    def _preset(self, line: Line, found: Settings) -> None:
        """A named set also holds options, which are told from the model's names by not being declared."""
        values = [(key, value) for key, value in found.values if key.lower() in self._names.names]
        self._tables["presets"][found.name] = self._values(line, values, ("parameter", "derived", "variable"))

    def _global(self, line: Line, found: Global) -> None:
        if self._discrete:
            raise line.unsupported("global in a map. Write the jump with if(...)then(...)else(...)")
        level = self._names.rewrite(found.level, line)
        if found.sign == 0 and level == Name("t", 0):  # the idiom for initial values that are formulas
            self._tables["start"].update(self._actions(line, found, self._at_start()))
        elif found.sign == 0:
            raise line.unsupported("global 0, which waits for an exact zero. Give the direction, 1 or -1")
        else:
            when = unparse(Operation(">=" if found.sign > 0 else "<=", _sides(level)))
            self._resets.append({"when": when, "set": self._actions(line, found, {}), "at_start": False})

    def _actions(self, line: Line, found: Global, bound: dict[str, Node]) -> dict[str, str]:
        """XPPAUT assigns from left to right, where a reset assigns all at once: earlier results are written in."""
        image: dict[str, str] = {}
        for target, formula in found.actions:
            declared = self._names.find(target.name, ("variable", "parameter"), line)
            if declared.name in self._tables["parameters"]:  # A parameter that jumps is a variable at rest.
                self._tables["start"][declared.name] = self._tables["parameters"].pop(declared.name)
                self._tables["field"][declared.name] = 0
            if stale := self._read_by_functions(self._names.rewrite(formula, line)) & set(image):
                raise line.unsupported(f"a function that reads {min(stale)} after this global has changed it")
            bound[target.name.lower()] = tree = self._names.rewrite(formula, line, bound)
            image[declared.name] = unparse(tree)
        return image

    def _read_by_functions(self, tree: Node) -> set[str]:
        """The names that the functions called in a formula read besides their arguments."""
        read: set[str] = set()
        waiting = {node.name for node in walk(tree) if isinstance(node, Call)}
        while waiting:
            read |= waiting
            waiting = {name for function in waiting for name in self._mentions.get(function, ())} - read
        return read


def _number(line: Line, key: str, value: str | None) -> float:
    if value is not None and not PLAIN_NUMBER.fullmatch(value):
        advice = f"XPPAUT would not compute it. For a formula of parameters write !{key}=..., or {key}(0)=..."
        raise line.refusal(f"the value of {key} must be a plain number, not '{value}': {advice}")
    return float(value or 0)


def _turn(period: float) -> str:
    """A period as a formula. Files can only approximate 2π, but a field in sin(x) has no other period."""
    return "2*pi" if math.isclose(period, math.tau, rel_tol=TURN_TOLERANCE) else repr(period)


def _sides(level: Node) -> tuple[Node, Node]:
    """v - vt as v and vt, which reads better in an inequality."""
    match level:
        case Operation("+", (left, Operation("negate", (right,)))):
            return left, right
    return level, Number("0")
