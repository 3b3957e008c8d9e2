"""The Model: a checked, immutable set of equations with values for its parameters."""

import json
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

from systems.equations import Equations, Named, Outline, equations_of
from systems.errors import InputError, suggestion
from systems.formulas import KEYWORDS
from systems.translation import Definition

Formula = float | str

IDENTIFIER = re.compile(r"[^\W\d]\w*")
SIGNATURE = re.compile(r"\s*(\w+)\s*\((.*)\)\s*")
PLAIN_NUMBER = re.compile(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*")
TABLES = ("parameters", "define", "ode", "map", "start", "angles", "forcing")


class Model:
    """A system of differential equations (`ode`) or a map (`map`), typed as formulas.

    The arguments are the sections of the model file. `source` names the model in messages.

    >>> decay = Model(ode={"x": "-k*x"}, parameters={"k": 1}, start={"x": 1})
    >>> decay.set(k=2).values
    {'k': 2.0}
    """

    def __init__(
        self,
        *,
        ode: Mapping[str, Formula] | None = None,
        map: Mapping[str, Formula] | None = None,
        parameters: Mapping[str, Formula] | None = None,
        define: Mapping[str, Formula] | None = None,
        start: Mapping[str, Formula] | None = None,
        angles: Mapping[str, Formula] | None = None,
        forcing: Mapping[str, Formula] | None = None,
        reset: Sequence[Mapping[str, Any]] = (),
        description: str = "",
        source: str = "the model",
    ) -> None:
        self._source = source
        if not isinstance(description, str):
            raise self._refusal("the description must be text in quotes")
        self._description = description
        given = dict(zip(TABLES, (parameters, define, ode, map, start, angles, forcing), strict=True))
        self._tables = {section: self._table(f"[{section}]", table) for section, table in given.items()}
        if bool(ode) == bool(map):
            raise self._refusal("there must be equations under either [ode] or [map], and not both")
        self._resets = self._read_resets(reset)
        self._check_names()
        self._equations = equations_of(self._outline())

    @property
    def description(self) -> str:
        return self._description

    @property
    def source(self) -> str:
        """The file or built-in name that the model came from."""
        return self._source

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self._field)

    @property
    def parameters(self) -> Mapping[str, Formula]:
        """Each parameter as it was given: a number, or a formula of other parameters."""
        return MappingProxyType(self._tables["parameters"])

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's number, derived ones included."""
        derived = self._equations.derived
        computed = dict(zip(derived, self._evaluate(list(derived.values())), strict=True))
        return {name: computed[name] if name in computed else float(value) for name, value in self.parameters.items()}

    @property
    def start(self) -> dict[str, float]:
        """Each variable's initial value."""
        return dict(zip(self.variables, self._evaluate(self._equations.start), strict=True))

    @property
    def forcing_period(self) -> float | None:
        period = self._equations.forcing_period
        return None if period is None else self._evaluate([period])[0]

    @property
    def is_map(self) -> bool:
        return bool(self._tables["map"])

    @cached_property
    def text(self) -> str:
        """The model as a TOML file."""
        blocks = [f"description = {_toml(self._description)}"] if self._description else []
        for section, table in self._tables.items():
            if table:
                blocks.append("\n".join([f"[{section}]", *_assignments(table)]))
        for when, image in self._resets:
            blocks.append(f"[[reset]]\nwhen = {_toml(when)}\nset = {{ {', '.join(_assignments(image))} }}")
        return "\n\n".join(blocks) + "\n"

    def set(self, values: Mapping[str, Formula] | None = None, /, **named: Formula) -> "Model":
        """A copy with parameters replaced, each by a number or by a formula of the others.

        Names that are Python keywords go in a dictionary: `model.set({"lambda": 2})`.
        """
        changes = {**(values or {}), **named}
        self._require_known(changes, self.parameters, "parameter")
        return self._with(parameters={**self.parameters, **changes})

    def start_at(self, values: Mapping[str, Formula] | None = None, /, **named: Formula) -> "Model":
        """A copy with initial values replaced."""
        return self._with(start={**self._tables["start"], **(values or {}), **named})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.variables)}: {self._description or self._source}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._arguments(),)

    @property
    def _field(self) -> dict[str, Formula]:
        return self._tables["ode"] or self._tables["map"]

    def _arguments(self) -> dict[str, Any]:
        resets = [{"when": when, "set": image} for when, image in self._resets]
        return {**self._tables, "reset": resets, "description": self._description, "source": self._source}

    def _with(self, **sections: Any) -> "Model":
        return Model(**{**self._arguments(), **sections})

    def _evaluate(self, expressions: Sequence[Any]) -> list[float]:
        return self._equations.constants(expressions, independent_values(self))

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"In {self._source}, {cause}{'' if cause.endswith(('.', '?')) else '.'}")

    def _require_known(self, names: Iterable[str], known: Iterable[str], what: str) -> None:
        for name in names:
            if name not in known:
                raise self._refusal(f"there is no {what} '{name}'. {suggestion(name, known)}")

    def _table(self, place: str, table: Any) -> dict[str, Formula]:
        if table is None:
            return {}
        if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
            raise self._refusal(f"{place} must be a table of names with their values")
        return {name: self._formula(f"{place} {name}", value) for name, value in table.items()}

    def _formula(self, place: str, value: Any) -> Formula:
        if isinstance(value, str) and not PLAIN_NUMBER.fullmatch(value):
            return value
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise self._refusal(f"{place} must be a number or a formula in quotes, not {value!r}")
        if not math.isfinite(number := float(str(value) if isinstance(value, int) else value)):
            raise self._refusal(f"{place} must be a finite number, not {value}")
        return number

    def _read_resets(self, resets: Any) -> list[tuple[str, dict[str, Formula]]]:
        if not isinstance(resets, list | tuple) or not all(isinstance(reset, Mapping) for reset in resets):
            raise self._refusal("each reset must be a table of its own, headed [[reset]]")
        for reset in resets:
            self._require_known(reset, ("when", "set"), "reset key")
            if not isinstance(reset.get("when"), str) or "set" not in reset:
                raise self._refusal('a reset needs both a condition, when = "x >= 1", and an action, set = { x = 0 }')
        return [(reset["when"], self._table(f"reset {i}, set", reset["set"])) for i, reset in enumerate(resets, 1)]

    def _definitions(self) -> list[tuple[str, Definition]]:
        found = []
        for key, formula in self._tables["define"].items():
            signature = SIGNATURE.fullmatch(key)
            arguments = tuple(argument.strip() for argument in signature[2].split(",")) if signature else ()
            if len({*arguments}) < len(arguments) or not all(map(IDENTIFIER.fullmatch, arguments)):
                raise self._refusal(f"the arguments of [define] {key} must be distinct names")
            found.append((signature[1] if signature else key, Definition(str(formula), f"[define] {key}", arguments)))
        return found

    def _check_names(self) -> None:
        names = [*self._field, *self.parameters, *(name for name, _ in self._definitions())]
        seen = set()
        for name in names:
            if not IDENTIFIER.fullmatch(name) or name in KEYWORDS:
                raise self._refusal(f"'{name}' cannot be a name. Use letters, digits and _, starting with a letter")
            if name == "t":
                raise self._refusal("'t' is the time, and cannot name anything else. Rename it")
            if name in seen:
                raise self._refusal(f"'{name}' is defined twice. Rename one of the two")
            seen.add(name)
        for table in (self._tables["start"], self._tables["angles"], *(image for _, image in self._resets)):
            self._require_known(table, self._field, "variable")
        self._require_known(self._tables["forcing"], ("period",), "[forcing] key")

    def _outline(self) -> Outline:
        period = self._tables["forcing"].get("period")
        return Outline(
            source=self._source,
            discrete=self.is_map,
            field=_texts(self._field),
            independent=tuple(name for name, value in self.parameters.items() if not isinstance(value, str)),
            derived=tuple((name, value) for name, value in self.parameters.items() if isinstance(value, str)),
            define=tuple(self._definitions()),
            start=_texts(self._tables["start"]),
            forcing_period=None if period is None else str(period),
            resets=tuple((when, _texts(image)) for when, image in self._resets),
            angles=_texts(self._tables["angles"]),
        )


def equations(model: Model) -> Equations:
    """The symbolic form of a model, which is no part of its public face."""
    return model._equations


def independent_values(model: Model) -> list[float]:
    """The numbers of the parameters that are not derived, in the order of `Equations.parameters`."""
    return [value for value in model.parameters.values() if not isinstance(value, str)]


def _rebuild(arguments: dict[str, Any]) -> Model:
    return Model(**arguments)


def _texts(table: Mapping[str, Formula]) -> Named:
    return tuple((name, str(value)) for name, value in table.items())


def _toml(value: Formula) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value).removesuffix(".0")


def _assignments(table: Mapping[str, Formula]) -> list[str]:
    bare = re.compile(r"[A-Za-z0-9_]+")
    return [f"{name if bare.fullmatch(name) else _toml(name)} = {_toml(value)}" for name, value in table.items()]
