"""The diagrams that are timed: what Mediant is asked, the hand-tuned runs that AUTO needs, and the right values."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import mediant
from benchmarks.auto import PERIOD, Problem, Run

CELLS = 50


@dataclass(frozen=True)
class Case:
    """Each of `known` is a kind of point, a parameter or the period, and its value there. `problems` are AUTO's."""

    name: str
    model: Callable[[], mediant.Model]
    vary: Mapping[str, tuple[float, float]]
    problems: Sequence[Problem]
    known: Sequence[tuple[str, str, float]]
    options: Mapping[str, Any] = field(default_factory=dict)


def rest(name: str, stop: float, **constants: Any) -> Run:
    return Run("rest", [name], None, {"UZSTOP": {name: [stop]}, **constants})


def cycles(run: str, name: str, origin: tuple[str, str], **constants: Any) -> Run:
    return Run(run, [name, PERIOD], origin, {"IPS": 2, "SP": ["BP0"], **constants})


def _hodgkin_huxley() -> Case:
    equations = """
f(1) = I - 0.3d0*(V + 54) - 120*m**3*h*(V - 50) - 36*n**4*(V + 77)
f(2) = (1 - m)*(V + 40)/(10 - 10*exp(-(V + 40)/10)) - m*4*exp(-(V + 65)/18)
f(3) = (1 - h)*0.07d0*exp(-(V + 65)/20) - h/(1 + exp(-(V + 35)/10))
f(4) = (1 - n)*(V + 55)/(100 - 100*exp(-(V + 55)/10)) - n*exp(-(V + 65)/80)/8"""
    m, h, n = (
        a / (a + b) for a, b in ((2.5 / math.expm1(2.5), 4), (0.07, 1 / (1 + math.e**3)), (0.1 / math.expm1(1), 0.125))
    )
    current = -3.3 - 120 * 115 * m**3 * h + 36 * 12 * n**4
    runs = [
        rest("I", 200, DS=0.1, DSMAX=2.0),
        cycles("spikes", "I", ("rest", "HB"), DS=0.05, DSMAX=0.5, UZSTOP={"I": [154.4]}),
        # Steps that suit the rest of the branch jump over both period doublings.
        cycles("detail", "I", ("spikes", "LP"), DS=0.001, DSMAX=0.005, STOP=["LP2"], UZSTOP={PERIOD: [21]}),
    ]
    known = [("hopf", "I", 9.6593379954), ("hopf", "I", 154.40633367), ("cycle-fold", "I", 6.144221275)]
    known += [("cycle-fold", "I", 7.7262471202), ("flip", "I", 7.729237398), ("flip", "I", 7.8016776757)]
    problem = Problem("Vmhn", equations, [-65, m, h, n], {"I": current}, runs)
    return Case("Hodgkin-Huxley", lambda: mediant.load("hodgkin-huxley"), {"I": (0, 200)}, [problem], known)


def _fitzhugh_nagumo() -> Case:
    equations = "f(1) = V*(0.1d0 - V)*(V - 1) - w + I\nf(2) = (V - 2*w)/100"
    runs = [
        rest("I", 0.5, DSMAX=0.02),
        cycles("spikes", "I", ("rest", "HB"), DS=0.001, DSMAX=0.01, UZR={PERIOD: [64.2]}, STOP=["UZ2"]),
    ]
    known = [("hopf", "I", 0.0319436797107), ("cycle-fold", "I", 0.031594342389), ("cycle-fold", "I", 0.21122047243)]
    problem = Problem("Vw", equations, [0, 0], {"I": 0}, runs)
    return Case("FitzHugh-Nagumo", lambda: mediant.load("fitzhugh-nagumo"), {"I": (0, 0.5)}, [problem], known)


def _van_der_pol() -> Case:
    # AUTO needs a Hopf point to start from, which the extra parameter k supplies.
    equations = "f(1) = mu*(k*x - x**3/3 - y)\nf(2) = x/mu"
    stiff = {"DS": 0.1, "DSMAX": 20.0, "ILP": 0, "ISP": 0, "NTST": 300, "PAR": {"k": 1}}
    runs = [
        rest("k", 0.5),
        cycles("growing", "k", ("rest", "HB"), DSMAX=0.3, UZSTOP={"k": [1]}),
        cycles("stiff", "mu", ("growing", "UZ"), UZR={"mu": [10, 100]}, UZSTOP={"mu": [1000]}, **stiff),
    ]
    known = [("mark", PERIOD, period) for period in (19.078369567, 162.83707109, 1614.4011258)]
    problem = Problem("xy", equations, [0, 0], {"mu": 1, "k": -0.5}, runs)
    marks = {"at": {"mu": [10, 100, 1000]}}
    return Case("Van der Pol", lambda: mediant.load("van-der-pol"), {"mu": (1, 1000)}, [problem], known, marks)


def _persistent_sodium() -> Case:
    equations = """
f(1) = I - 8*(V + 80) - 20*(V - 60)/(1 + exp(-(V + 20)/15)) - 10*n*(V + 90)
f(2) = (1/(1 + exp(-(V + 25)/5)) - n)/0.16d0"""
    runs = [
        rest("I", 250, DS=0.1, DSMAX=0.2),
        cycles("spikes", "I", ("rest", "HB"), DS=0.05, DSMAX=1.0, UZSTOP={PERIOD: [100]}),
    ]
    current = -80 - 3000 / (1 + math.exp(70 / 15))
    problem = Problem("Vn", equations, [-90, 1 / (1 + math.exp(13))], {"I": current}, runs)
    known = [("fold", "I", 4.5128676303), ("hopf", "I", 54.1880392498), ("homoclinic", "I", 3.09194701)]
    return Case(
        "persistent sodium",
        lambda: mediant.load("persistent-sodium").set(tau=0.16),
        {"I": (-100, 100)},
        [problem],
        known,
    )


def _morris_lecar_problem(half: float, runs: Sequence[Run]) -> Problem:
    equations = """
f(1) = (I - 2*(V + 60) - 8*n*(V + 84) - 2*(V - 120)*(1 + tanh((V + 1.2d0)/18)))/20
f(2) = 0.067d0*cosh((V - V3)/34.8d0)*((1 + tanh((V - V3)/17.4d0))/2 - n)"""
    n = (1 + math.tanh((-80 - half) / 17.4)) / 2
    current = -40 + 32 * n - 400 * (1 + math.tanh(-78.8 / 18))
    return Problem("Vn", equations, [-80, n], {"I": current, "V3": half}, [rest("I", 300, DS=0.1, DSMAX=1.0), *runs])


def _morris_lecar() -> Case:
    run = cycles("spikes", "I", ("rest", "HB"), DS=0.05, DSMAX=1.0, THL={PERIOD: 0.01}, UZSTOP={PERIOD: [1000]})
    known = [("fold", "I", 39.9631530927), ("hopf", "I", 97.6461639215), ("cycle-fold", "I", 115.94872149)]
    problems = [_morris_lecar_problem(12, [run])]
    return Case("Morris-Lecar", lambda: mediant.load("morris-lecar"), {"I": (-40, 300)}, problems, known)


def _morris_lecar_plane() -> Case:
    vary = {"I": (-200.0, 500.0), "V3": (-30.0, 60.0)}
    constants = {"ISW": 2, "DSMAX": 0.5, "UZSTOP": {name: list(bounds) for name, bounds in vary.items()}}
    fold, hopf = (
        [Run(f"{kind}{step}", list(vary), ("rest", kind), {"DS": step, **constants}) for step in (0.1, -0.1)]
        for kind in ("LP", "HB")
    )
    # The second Hopf curve does not reach V3 = 12.
    problems = [_morris_lecar_problem(12, fold + hopf), _morris_lecar_problem(2, hopf)]
    known = [("bogdanov-takens", "I", 45.9087772091), ("cusp", "I", 47.868601143)]
    known += [("bautin", "V3", 4.07671503238), ("bautin", "V3", -26.557548274)]
    only = {"equilibria_only": True}
    return Case("Morris-Lecar plane", lambda: mediant.load("morris-lecar"), vary, problems, known, only)


def _lorenz() -> Case:
    ode = {"x": "10*(y - x)", "y": "rho*x - y - x*z", "z": "x*y - 8*z/3"}
    runs = [
        rest("rho", 30, DSMAX=0.5),
        Run("rolls", ["rho"], ("rest", "BP"), {"ISW": -1, "DSMAX": 0.5, "UZSTOP": {"rho": [30]}}),
        cycles("cycles", "rho", ("rolls", "HB"), DS=0.1, DSMAX=0.5, ILP=0, UZSTOP={PERIOD: [50]}),
    ]
    problem = Problem("xyz", _statements(ode), [0, 0, 0], {"rho": 0}, runs)
    known = [("branch-point", "rho", 1.0), ("hopf", "rho", 470 / 19), ("homoclinic", "rho", 13.92655741)]
    return Case("Lorenz", lambda: mediant.Model(ode=ode, parameters={"rho": 0.5}), {"rho": (0, 30)}, [problem], known)


def _rossler() -> Case:
    # No Hopf point lies in the range of c, so AUTO fetches the cycle along a.
    ode = {"x": "-y - z", "y": "x + a*y", "z": "(1 + 5*z*(x - c))/5"}
    runs = [
        rest("a", 0.2, DSMAX=0.02),
        cycles("growing", "a", ("rest", "HB"), DSMAX=0.3, NTST=50, UZSTOP={"a": [0.2]}),
        cycles("single", "c", ("growing", "UZ"), NTST=50, PAR={"a": 0.2}, STOP=["PD1"]),
        cycles("double", "c", ("single", "PD"), ISW=-1, UZSTOP={"c": [4.0]}),
        cycles("fourfold", "c", ("double", "PD"), ISW=-1, NTST=200, UZSTOP={"c": [4.15]}),
    ]
    x = 1 - math.sqrt(0.999)
    problem = Problem("xyz", _statements(ode), [x, -200 * x, 200 * x], {"c": 2, "a": 0.005}, runs)
    known = [("flip", "c", value) for value in (2.832445, 3.8373582, 4.1242147)]

    def model() -> mediant.Model:
        return mediant.Model(ode=ode, parameters={"c": 2.5, "a": 0.2}, start={"x": 1})

    return Case("Rössler", model, {"c": (2, 4.15)}, [problem], known)


def _henon() -> Case:
    image = {"x": "1 - a*x**2 + y", "y": "3*x/10"}
    runs = [Run("fold", ["a"], None, {"IPS": -1, "DS": -0.01, "STOP": ["LP1"]})]
    runs.append(Run("1", ["a"], None, {"IPS": -1, "DSMAX": 0.05, "UZSTOP": {"a": [1.1]}}))
    for k in (1, 2, 4):
        constants = {"IPS": -1, "ISW": -1, "DS": 0.001, "DSMAX": 0.02 / k, "UZSTOP": {"a": [1.1]}}
        runs.append(Run(str(2 * k), ["a"], (str(k), "PD"), constants))
    problem = Problem("xy", _statements(image), [10 / 7, 3 / 7], {"a": 0}, runs)
    known = [("cycle-fold", "a", -0.1225), *(("flip", "a", a) for a in (0.3675, 0.9125, 1.0258554051, 1.0511256623))]
    return Case("Hénon", lambda: mediant.Model(map=image, parameters={"a": 0}), {"a": (-0.2, 1.055)}, [problem], known)


def _statements(formulas: Mapping[str, str]) -> str:
    return "\n".join(f"f({k}) = {formula}" for k, formula in enumerate(formulas.values(), 1))


def ring() -> Case:
    """The equilibria of coupled FitzHugh-Nagumo cells, and the cycles from the first Hopf point."""
    ode = {}
    for k in range(CELLS):
        coupling = f"(v{(k - 1) % CELLS} - 2*v{k} + v{(k + 1) % CELLS})/20"
        ode |= {f"v{k}": f"v{k}*(0.1 - v{k})*(v{k} - 1) - w{k} + I + {coupling}", f"w{k}": f"(v{k} - w{k})/10"}
    equations = """
associate (v => u(1::2), w => u(2::2))
f(1::2) = v*(0.1d0 - v)*(v - 1) - w + I + (cshift(v, -1) - 2*v + cshift(v, 1))/20
f(2::2) = (v - w)/10
end associate"""
    runs = [
        rest("I", 0.2, DSMAX=0.1),
        cycles("spikes", "I", ("rest", "HB"), DS=0.05, DSMAX=0.3, NTST=20, UZSTOP={"I": [0.2]}),
    ]
    problem = Problem([], equations, [0] * len(ode), {"I": 0}, runs)
    known = [("hopf", "I", 0.10572400825838), ("mark", PERIOD, 22.274257719148)]
    name, two = f"ring of {CELLS} cells", {"max_branches": 2, "at": {"I": 0.2}}
    return Case(name, lambda: mediant.Model(ode=ode, parameters={"I": 0}), {"I": (0, 0.2)}, [problem], known, two)


def suite() -> list[Case]:
    one_parameter = (_hodgkin_huxley, _fitzhugh_nagumo, _van_der_pol, _persistent_sodium, _morris_lecar, _lorenz)
    return [case() for case in (*one_parameter, _rossler, _henon, _morris_lecar_plane)]
