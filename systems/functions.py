"""The smooth functions that a formula may call, and the mending of removable singularities."""

import math
from collections.abc import Callable
from typing import Any

import symengine as se

Expression = Any  # SymEngine ships no type information.

# Inside this radius a quotient that is 0/0 at the origin is summed as a series. Outside it the plain quotient's
# third derivative keeps 12 digits; inside it these terms keep 16.
SERIES_RADIUS = se.Rational(1, 2)
BERNOULLI = [(1, 6), (-1, 30), (1, 42), (-1, 30), (5, 66), (-691, 2730), (7, 6), (-3617, 510), (43867, 798)]


def inverse_exprel(w: Expression) -> Expression:
    """w / (exp(w) - 1), smooth through w = 0."""
    tail = se.Integer(0)
    for order, (numerator, denominator) in reversed(list(enumerate(BERNOULLI, 1))):
        tail = w**2 * (se.Rational(numerator, denominator * math.factorial(2 * order)) + tail)
    # Each outer branch takes the exponential of a negative number, so neither it nor its derivatives overflow.
    return se.Piecewise(
        (w * se.exp(-w) / (1 - se.exp(-w)), w > SERIES_RADIUS),
        (w / (se.exp(w) - 1), w < -SERIES_RADIUS),
        (1 - w / 2 + tail, True),
    )


def exprel(w: Expression) -> Expression:
    """(exp(w) - 1) / w, smooth through w = 0."""
    return 1 / inverse_exprel(w)


# name: (number of arguments, the function)
SMOOTH: dict[str, tuple[int, Callable[..., Expression]]] = {
    **{
        name: (1, getattr(se, name))
        for name in (
            *("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
            *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc"),
        )
    },
    "ln": (1, se.log),
    "log10": (1, lambda x: se.log(x) / math.log(10)),
    "log2": (1, lambda x: se.log(x) / math.log(2)),
    "sec": (1, lambda x: 1 / se.cos(x)),
    "csc": (1, lambda x: 1 / se.sin(x)),
    "cot": (1, lambda x: se.cos(x) / se.sin(x)),
    "sech": (1, lambda x: 1 / se.cosh(x)),
    "coth": (1, lambda x: 1 / se.tanh(x)),
    "atan2": (2, se.atan2),
    "exprel": (1, exprel),
}


def _as_expm1(term: Expression) -> tuple[Expression, Expression] | None:
    """(c, w) if `term` is c (exp(w) - 1) for a number c."""
    if isinstance(term, se.Add) and len(term.args) == 2:
        for constant, other in (term.args, term.args[::-1]):
            if constant.is_Number:
                power = -other / constant
                if isinstance(power, se.Pow) and power.args[0] == se.E:
                    return -constant, power.args[1]
    return None


def _ratio(numerator: Expression, w: Expression) -> Expression | None:
    """numerator / w, if the two are multiples of one another and so vanish together."""
    for symbol in sorted(numerator.free_symbols & w.free_symbols, key=str):
        slope, w_slope = numerator.diff(symbol), w.diff(symbol)
        is_linear = symbol not in slope.free_symbols | w_slope.free_symbols
        if is_linear and w_slope != 0 and se.expand(numerator * w_slope - w * slope) == 0:
            return slope / w_slope
    return None


def without_removable_singularities(product: Expression) -> Expression:
    """Rewrite w / (exp(w) - 1) and its reciprocal, however they are scaled, so that they are smooth at w = 0.

    Textbook rate functions have this form: 0.1 (V + 40) / (1 - exp(-(V + 40)/10)).
    """
    if not isinstance(product, se.Mul):
        return product
    factors = [factor.args if isinstance(factor, se.Pow) else (factor, 1) for factor in product.args]
    for base, power in factors:
        if power not in (1, -1) or not (found := _as_expm1(base)):
            continue
        scale, w = found
        for other, other_power in factors:
            if other_power == -power and (ratio := _ratio(other, w)) is not None:
                rest = without_removable_singularities(product * (other / base) ** power)
                return rest * (ratio * inverse_exprel(w) / scale) ** -power
    return product
