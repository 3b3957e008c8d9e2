"""The Model: a checked, immutable set of equations with values for its parameters."""

import json
import math
import numbers
import re
import reprlib
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

from systems.equations import Equations, Named, Outline, equations_of
from systems.errors import InputError, suggestion
from systems.formulas import KEYWORDS
from systems.limits import VARIABLES
from systems.text import PLAIN_NUMBER, normalise
from systems.translation import Definition, FormulaRefusal

Formula = float | str

IDENTIFIER = re.compile(r"[^\W\d]\w*")
SIGNATURE = re.compile(r"\s*(\w+)\s*\((.*)\)\s*")
TABLES = ("parameters", "define", "ode", "map", "start", "angles", "forcing", "aux", "simulate")
RESET_KEYS = ("when", "set", "at_start")


class Model:
    """A system of differential equations (`ode`) or a map (`map`), typed as formulas.

    The arguments are the sections of the model file. `source` names the model in messages. With `ignore_case`, names
    given to `set`, `start_at` and the analyses may be in either case, as they are for XPPAUT.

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
        aux: Mapping[str, Formula] | None = None,
        presets: Mapping[str, Mapping[str, Formula]] | None = None,
        simulate: Mapping[str, Formula] | None = None,
        ranges: Mapping[str, Sequence[Formula]] | None = None,
        description: str = "",
        source: str = "the model",
        ignore_case: bool = False,
    ) -> None:
        self._source, self._ignore_case = source, ignore_case
        if not isinstance(description, str):
            raise self._refusal("the description must be text in quotes")
        self._description = description
        given = dict(zip(TABLES, (parameters, define, ode, map, start, angles, forcing, aux, simulate), strict=True))
        self._tables = {section: self._table(f"[{section}]", table) for section, table in given.items()}
        if bool(ode) == bool(map):
            raise self._refusal("there must be equations under either [ode] or [map], and not both")
        VARIABLES.check(len(self._field), f"In {source}, the system")
        self._resets = self._read_resets(reset)
        self._presets = self._read_presets(presets or {})
        self._ranges = self._read_ranges(ranges or {})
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

    @property
    def until(self) -> float | None:
        """How long to simulate for by default, if the model says."""
        until = self._tables["simulate"].get("until")
        return None if until is None else float(until)

    @property
    def presets(self) -> dict[str, dict[str, Formula]]:
        """The named sets of parameters and initial values."""
        return {name: dict(values) for name, values in self._presets.items()}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Where some of the parameters are of interest, the most interesting first."""
        return dict(self._ranges)

    @cached_property
    def text(self) -> str:
        """The model as a TOML file."""
        blocks = [f"description = {_toml(self._description)}"] if self._description else []
        for section, table in self._tables.items():
            if table:
                blocks.append("\n".join([f"[{section}]", *_assignments(table)]))
        for when, image, at_start in self._resets:
            blocks.append(f"[[reset]]\nwhen = {_toml(when)}\nset = {{ {', '.join(_assignments(image))} }}")
            blocks[-1] += "" if at_start else "\nat_start = false"
        for name, values in self._presets.items():
            blocks.append("\n".join([f"[presets.{_key(name)}]", *_assignments(values)]))
        if self._ranges:
            lines = [
                f"{_key(name)} = [{_toml(lower)}, {_toml(upper)}]" for name, (lower, upper) in self._ranges.items()
            ]
            blocks.append("\n".join(["[ranges]", *lines]))
        return "\n\n".join(blocks) + "\n"

    def set(self, values: Mapping[str, Formula] | None = None, /, **named: Formula) -> "Model":
        """A copy with parameters replaced, each by a number or by a formula of the others.

        Names that are Python keywords go in a dictionary: `model.set({"lambda": 2})`.
        """
        return self._changed("parameters", {**(values or {}), **named})

    def start_at(self, values: Mapping[str, Formula] | None = None, /, **named: Formula) -> "Model":
        """A copy with initial values replaced."""
        return self._changed("start", {**(values or {}), **named})

    def preset(self, name: str) -> "Model":
        """A copy with the parameters and initial values of one of the `presets`."""
        name = self._declared(name, self._presets)
        self._require_known([name], self._presets, "preset")
        starts = {key: value for key, value in self._presets[name].items() if key in self._field}
        return self.set({k: v for k, v in self._presets[name].items() if k not in starts}).start_at(starts)

    def resolve(self, name: str) -> str:
        """A parameter's or variable's name as the model spells it. An unknown name is returned as it is."""
        return self._declared(name, [*self._field, *self.parameters])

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
        resets = [{"when": when, "set": image, "at_start": at_start} for when, image, at_start in self._resets]
        about = {"description": self._description, "source": self._source, "ignore_case": self._ignore_case}
        return {**self._tables, "reset": resets, "presets": self._presets, "ranges": self._ranges, **about}

    def _declared(self, name: str, known: Iterable[str]) -> str:
        name = normalise(str(name)).strip()
        return {key.lower(): key for key in known}.get(name.lower(), name) if self._ignore_case else name

    def _respelt(self, value: Formula) -> Formula:
        """A formula given from outside, with its names as the model spells them."""
        if not (self._ignore_case and isinstance(value, str)):
            return value
        known = [*self._field, *self.parameters, *(name for name, _ in self._definitions()), "pi"]
        return re.sub(rf"(?<![\w.]){IDENTIFIER.pattern}", lambda word: self._declared(word[0], known), normalise(value))

    def _changed(self, section: str, given: Mapping[str, Formula]) -> "Model":
        """A copy with entries of a section replaced. A fault in one of them is not blamed on the model's file."""
        changes = {self.resolve(name): value for name, value in given.items()}
        for name in changes:
            if section == "parameters" and name in self._field:
                raise InputError(f"'{name}' is a variable, not a parameter. Give its initial value with --start.")
            if section == "start" and name in self.parameters:
                raise InputError(f"'{name}' is a parameter, not a variable. Give its value with --set.")
        if section == "parameters":
            self._require_known(changes, self.parameters, "parameter")
        changes = {name: _formula(f"The value given for {name}", self._respelt(changes[name])) for name in changes}
        try:
            return self._with(**{section: {**self._tables[section], **changes}})
        except FormulaRefusal as error:
            name = error.place.removeprefix(f"[{section}] ")
            if name not in changes:
                raise
            raise InputError(f"In the value given for {name}: {error.detail}") from None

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
        found: dict[str, Formula] = {}
        for typed, value in table.items():
            if (name := normalise(typed).strip()) in found:
                raise self._refusal(f"{place} gives '{name}' twice")
            found[name] = _formula(f"In {self._source}, {place} {name}", value)
        return found

    def _read_presets(self, presets: Any) -> dict[str, dict[str, Formula]]:
        if not isinstance(presets, Mapping):
            raise self._refusal("each preset must be a table of its own, headed [presets.NAME]")
        return {str(name): self._table(f"[presets.{name}]", values) for name, values in presets.items()}

    def _read_ranges(self, ranges: Any) -> dict[str, tuple[float, float]]:
        if not isinstance(ranges, Mapping):
            raise self._refusal("[ranges] must be a table of parameters with their ranges")
        found = {}
        for name, given in ranges.items():
            pair = given if isinstance(given, list | tuple) and len(given) == 2 else ("lower", "upper")
            lower, upper = (_formula(f"In {self._source}, each end of [ranges] {name}", end) for end in pair)
            if isinstance(lower, str) or isinstance(upper, str) or lower >= upper:
                raise self._refusal(f"[ranges] {name} must be two rising numbers, as in [0, 1]")
            found[normalise(str(name)).strip()] = lower, upper
        self._require_known(found, self.parameters, "parameter")
        return found

    def _read_resets(self, resets: Any) -> list[tuple[str, dict[str, Formula], bool]]:
        if not isinstance(resets, list | tuple) or not all(isinstance(reset, Mapping) for reset in resets):
            raise self._refusal("each reset must be a table of its own, headed [[reset]]")
        for reset in resets:
            self._require_known(reset, RESET_KEYS, "reset key")
            if not isinstance(reset.get("when"), str) or "set" not in reset:
                raise self._refusal('a reset needs both a condition, when = "x >= 1", and an action, set = { x = 0 }')
            if not isinstance(reset.get("at_start", True), bool):
                raise self._refusal("a reset's at_start must be true or false, without quotes")
        return [
            (normalise(reset["when"]), self._table(f"reset {i}, set", reset["set"]), reset.get("at_start", True))
            for i, reset in enumerate(resets, 1)
        ]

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
        for table in (self._tables["start"], self._tables["angles"], *(image for _, image, _ in self._resets)):
            self._require_known(table, self._field, "variable")
        self._require_known(self._tables["forcing"], ("period",), "[forcing] key")
        self._require_known(self._tables["simulate"], ("until",), "[simulate] key")
        until = self._tables["simulate"].get("until", 1)
        if isinstance(until, str) or until <= 0:
            raise self._refusal("[simulate] until must be a positive number")
        for values in self._presets.values():
            self._require_known(values, [*self.parameters, *self._field], "parameter or variable")
        if clash := set(self._tables["aux"]) & {*self._field, "t"}:
            raise self._refusal(f"'{min(clash)}' under [aux] is the name of a variable. Rename it")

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
            resets=tuple((when, _texts(image), at_start) for when, image, at_start in self._resets),
            angles=_texts(self._tables["angles"]),
            auxiliary=_texts(self._tables["aux"]),
        )


def equations(model: Model) -> Equations:
    """The symbolic form of a model, which is no part of its public face."""
    return model._equations


def independent_values(model: Model) -> list[float]:
    """The numbers of the parameters that are not derived, in the order of `Equations.parameters`."""
    return [value for value in model.parameters.values() if not isinstance(value, str)]


def with_forcing_period(model: Model, period: Formula) -> Model:
    """A copy of a model with this forcing period, a number or a formula of its parameters."""
    try:
        return model._with(forcing={"period": _formula("The forcing period", model._respelt(period))})
    except FormulaRefusal as error:
        raise InputError(f"In the forcing period given: {error.detail}") from None


def _formula(subject: str, value: Any) -> Formula:
    if isinstance(value, str) and not PLAIN_NUMBER.fullmatch(value := normalise(value).strip()):
        return value
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"{subject} must be a number or a formula in quotes, not {reprlib.repr(value)}.")
    too_large = isinstance(value, int) and abs(value) > sys.float_info.max
    if too_large or not math.isfinite(float(value)):
        raise InputError(f"{subject} must be a finite number.")
    return float(value)


def _rebuild(arguments: dict[str, Any]) -> Model:
    return Model(**arguments)


def _texts(table: Mapping[str, Formula]) -> Named:
    return tuple((name, str(value)) for name, value in table.items())


def _toml(value: Formula) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value).removesuffix(".0")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _toml(name)


def _assignments(table: Mapping[str, Formula]) -> list[str]:
    return [f"{_key(name)} = {_toml(value)}" for name, value in table.items()]
