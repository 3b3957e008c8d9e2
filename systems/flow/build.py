"""From a system's equations to the code and workspace of its integrator."""

from typing import NamedTuple

import numpy as np
import symengine as se

from systems.equations import Equations, Reset
from systems.flow import explicit, implicit
from systems.flow.state import (
    CLOCK,
    FLOOR_ABOVE,
    FLOOR_BELOW,
    GUARD_DEGREE,
    IN_FIELD,
    IN_RESET,
    INCLUSIVE,
    KINK,
    SECTION,
    SERIES_DEGREE,
    Code,
    Flow,
    Stages,
    Watch,
)
from systems.functions import Expression
from systems.jit import Floats
from systems.native import Compiled, derivatives
from systems.system import System
from systems.translation import HALF, TIME, ZERO, Switch

TOLERANCE = 1e-12
EXTRA_ROWS = 2  # for the derivatives by the times at which a leg starts and ends
SELECTOR = se.Symbol("selector")


class Guard(NamedTuple):
    value: Expression
    switch: int
    traits: int


def _is_constant_in(expression: Expression, by: tuple[Expression, ...], moving: set[Expression]) -> bool:
    return not any(entry.free_symbols & moving for _, _, entry in derivatives([expression], by))


def _reached(equations: Equations, expressions: list[Expression]) -> set[Expression]:
    """The symbols that expressions depend on, directly or through the levels of switches."""
    symbols = set().union(*(expression.free_symbols for expression in expressions))
    for switch in reversed(equations.switches):
        if switch.symbol in symbols:
            symbols |= switch.level.free_symbols
    return symbols


def _is_continuous_across(equations: Equations, switch: Switch) -> bool:
    """Whether the field can be shown to agree on the two sides of a comparison, as `x if x > 0 else 0` does."""
    if switch.is_floor or any(switch.symbol in other.level.free_symbols for other in equations.switches):
        return False
    for symbol in sorted(switch.level.free_symbols & set(equations.state), key=str):
        gradient = switch.level.diff(symbol)
        if symbol not in gradient.free_symbols and gradient != 0:
            surface = {symbol: -switch.level.subs({symbol: 0}) / gradient}
            steps = (f.subs({switch.symbol: 1}) - f.subs({switch.symbol: 0}) for f in equations.field)
            return all(se.expand(step.subs(surface)) == 0 for step in steps)
    return False


def _guards(equations: Equations, switches: list[Switch]) -> list[Guard]:
    in_field = _reached(equations, list(equations.field))
    in_resets = _reached(equations, [e for reset in equations.resets for e in (reset.holds, *reset.image)])
    deciding = {s for reset in equations.resets for e in (reset.holds, *reset.image) for s in e.free_symbols}
    state, guards = set(equations.state), []
    for index, switch in enumerate(switches):
        traits = INCLUSIVE * switch.inclusive + IN_FIELD * (switch.symbol in in_field)
        traits += IN_RESET * (switch.symbol in in_resets)
        if index >= len(equations.switches):
            traits += SECTION
        elif not equations.discrete:
            is_clock = not switch.level.free_symbols & state and _is_constant_in(switch.level, (TIME,), {TIME})
            is_kink = switch.symbol not in deciding and (switch.is_kink or _is_continuous_across(equations, switch))
            traits += CLOCK * is_clock + KINK * is_kink
        if switch.is_floor:
            guards.append(Guard(switch.level - switch.symbol, index, traits + FLOOR_BELOW))
            guards.append(Guard(switch.symbol + 1 - switch.level, index, traits + FLOOR_ABOVE))
        else:
            guards.append(Guard((2 * switch.symbol - 1) * switch.level, index, traits))
    return guards


def _section(equations: Equations, variable: int) -> tuple[Switch, Reset]:
    """A switch and an idle reset that mark each maximum of a variable, or each turn of an angle."""
    symbol, period = se.Symbol("section"), equations.angles[variable]
    level = -equations.field[variable] if period == 0 else se.sin(2 * se.pi * equations.state[variable] / period)
    return Switch(symbol, level), Reset(symbol, equations.state, at_start=False)


def symbol_of(equations: Equations) -> Expression | None:
    """For a map of two pieces, 0 on L and 1 on R; for one that only takes a remainder, the quotient."""
    if not equations.discrete or equations.resets or any(period != 0 for period in equations.angles):
        return None
    floors = [switch.symbol for switch in equations.switches if switch.is_floor]
    conditions = distinct_conditions(equations)
    if len(conditions) == 1:
        return 1 - conditions[0]
    return floors[0] if len(floors) == 1 and not conditions else None


def distinct_conditions(equations: Equations) -> list[Expression]:
    """The conditions of the field in the order written, without those that only deny an earlier one."""
    found: list[Expression] = []
    for condition in equations.conditions:
        if all(se.expand(condition + earlier - 1) != 0 for earlier in found):
            found.append(condition)
    return found


def _compile(system: System, section: int | None) -> tuple[Code, list[Compiled]]:
    equations = system.equations
    switches, resets = list(equations.switches), list(equations.resets)
    if section is not None:
        switch, reset = _section(equations, section)
        switches, resets = [*switches, switch], [*resets, reset]
    guards = _guards(equations, switches)
    values = [guard.value for guard in guards]
    by = (*equations.state, TIME, *system.free_symbols)
    inputs = (*equations.state, TIME, *equations.parameters, *(switch.symbol for switch in switches), SELECTOR)
    jumps = [
        se.Piecewise(
            *((r.image[i], k + HALF > SELECTOR) for k, r in enumerate(resets[:-1])), (resets[-1].image[i], True)
        )
        for i in range(system.size if resets else 0)
    ]
    symbol = symbol_of(equations)
    readings = [
        *values,
        *(g.diff(TIME) for g in values),
        *(r.holds for r in resets),
        ZERO if symbol is None else symbol,
    ]
    period = ZERO if equations.forcing_period is None else equations.forcing_period
    parts = [
        system.once("field alone", lambda: system.compile(equations.field)),
        system.field_in_mode,
        Compiled(inputs, readings),
        *(Compiled(inputs, e, derivatives(e, by), len(by)) for e in (values, jumps)),
        system.once("constants", lambda: system.compile([period, *equations.angles, *equations.start], jacobian=True)),
    ]
    moving = {TIME, *equations.state}
    timed = any(TIME in f.free_symbols for f in equations.field)
    watched = [guard for guard in guards if not guard.traits & CLOCK]
    is_level = all(
        TIME not in g.value.free_symbols and _is_constant_in(g.value, equations.state, moving) for g in watched
    )
    angles = [i for i, angle in enumerate(equations.angles) if angle != 0]
    first_switch = system.size + 1 + len(equations.parameters)
    field, variation, reader, gradients, jumper, constants = (part.function for part in parts)
    code = Code(
        *(field, variation, reader, gradients, jumper, constants),
        switch_of=np.array([first_switch + guard.switch for guard in guards], dtype=np.int64),
        traits=np.array([guard.traits for guard in guards], dtype=np.int64),
        fires_at_start=np.array([reset.at_start for reset in resets], dtype=np.int64),
        first_switch=first_switch,
        reset_count=len(resets),
        counted_reset=0 if section is None else len(resets) - 1,
        counted_angle=angles[0] if angles and not equations.resets else -1,
        discrete=equations.discrete,
        forced=not equations.discrete and equations.forcing_period is not None,
        autonomous=not (equations.discrete or equations.depends_on_time or equations.forcing_period is not None),
        timed=timed,
        affine=not timed and all(_is_constant_in(f, equations.state, moving) for f in equations.field),
        monotone=system.size == 1 and not timed and is_level,
        watched=bool(watched),
        kinked=any(guard.traits & KINK for guard in guards),
    )
    return code, parts


def guard_gradients(system: System, section: int | None, arguments: Floats) -> Floats:
    _, (_, _, _, gradients, *_) = system.once(("flow", section), lambda: _compile(system, section))
    return gradients(np.concatenate([arguments, np.zeros(1 + (section is not None))]))[1]


def new_flow(
    system: System, arguments: Floats, *, section: int | None = None, tolerance: float = TOLERANCE, rows: int = 0
) -> Flow:
    """An integrator for one thread, at the state and time in `arguments`. It is valid for as long as `system` lives.

    With a `section`, each maximum of that variable counts as a reset, so that a smooth flow has a return map.
    It has room for all sensitivities, or for only `rows` rows.
    """
    code, parts = system.once(("flow", section), lambda: _compile(system, section))
    n, guards, columns = system.size, len(code.traits), system.size + 1 + len(system.free)
    rows = rows or columns + EXTRA_ROWS
    length, modes = rows * n, len(implicit.RATES)
    stages = Stages(
        slopes=np.zeros((explicit.ALL_STAGES, length)),
        increments=np.zeros((implicit.STAGES, length)),
        trial=np.zeros(length),
        error=np.zeros(length),
        jacobian=np.zeros((n, columns)),
        factors=np.zeros((modes, n, n), dtype=complex),
        pivots=np.zeros((modes, n), dtype=np.int64),
        modal=np.zeros((modes, length), dtype=complex),
    )
    watch = Watch(
        values=np.zeros(code.guards.size),
        gradients=np.zeros((guards, columns)),
        samples=np.zeros((guards, GUARD_DEGREE + 1)),
        shape=np.zeros(GUARD_DEGREE + 1),
        scratch=np.zeros((2, GUARD_DEGREE + 1)),
        peaks=np.zeros(guards),
        dips=np.zeros(guards),
        dip_times=np.zeros(guards),
        crests=np.zeros(guards),
        falling=np.zeros(guards, dtype=bool),
        held=np.zeros(code.reset_count, dtype=bool),
    )
    return Flow(
        code,
        stages,
        watch,
        size=n,
        y=np.concatenate([arguments[:n], np.zeros(length - n)]),
        y_next=np.zeros(length),
        arguments=np.concatenate([arguments, np.zeros(1 + (section is not None))]),
        out=np.zeros(max(part.length for part in parts)),
        constants=np.zeros(code.constants.size),
        constant_gradients=np.zeros((code.constants.size, columns)),
        peaks=np.zeros(n),
        scale=np.zeros(n),
        velocity=np.zeros(n),
        timing=np.zeros(rows),
        polynomial=np.zeros((SERIES_DEGREE + 1, n)),
        tolerance=tolerance,
        t=float(arguments[n]),
    )
