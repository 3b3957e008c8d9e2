import random

import numpy as np
import pytest
import symengine as se

from systems.native import Compiled, derivatives


def test_random_polynomials_compile_to_their_exact_values():
    # LLVM's optimization levels 1 and 2 get about one of these in fifty wrong.
    x, p = symbols = se.symbols("state0 parameter0")
    point, draw = {x: se.Rational(25, 16), p: se.Rational(1, 4)}, random.Random(0)
    for _ in range(250):
        powers = [x**i * p**j for i in range(6) for j in range(3) if draw.random() < 0.7]
        f = sum(se.Rational(draw.randint(-2000, 2000), 1000) * power for power in powers)
        value, jacobian = Compiled(symbols, [f], derivatives([f], symbols), 2)(np.array([25 / 16, 1 / 4]))
        exact = [float(e.subs(point)) for e in (f, f.diff(x), f.diff(p))]
        assert [*value, *jacobian[0]] == pytest.approx(exact, abs=1e-12)
