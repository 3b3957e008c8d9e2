"""Whatever the text, each reader gives a model that works or an InputError."""

import os

from hypothesis import given, settings
from hypothesis import strategies as st

from systems.errors import InputError
from systems.functions import SMOOTH
from systems.loading import load
from systems.model import Model
from systems.model_file import from_text
from systems.system import System
from systems.xpp.reader import from_ode

fuzz = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "300")), deadline=None, derandomize=True)

ODE = """\
par a=1, w=2
number n=2
!b=2*a
f(u,v)=if(u>v)then(u^2)else(heav(v))
x[1..2]'=-x[j]+f(x[j],[j])+q
%[1..2]
dy[j]/dt=sum(0,n-1)of(shift(x1,i'))*sin(w*t)
%
q=mod(t,pi/w)
aux e=x1*b
global 1 x1-1 {x1=0;y1=x1}
set s {a=2,x1=1}
init x1=.5
y1(0)=a
@ total=5,fold=y2,tor_per=1
done
"""
PIECES = [
    *"()[]{}=,;'\"#%!\\^*/-+.<>&|@\n tjx019θ²−",
    "..",
    "1e308",
    "1e-320",
    "if",
    "not",
    "[[",
    '"""',
    "(0)",
    "(t+1)",
]
ATOMS = st.sampled_from(["x", "p", "t", "0", "1", "-1", "2", "0.5", "pi", "1e308", "1e-308", "99"])
SHAPES = [
    *(f"({{}}) {sign} ({{}})" for sign in ("+", "-", "*", "/", "^", "<", ">=", "==", "and", "or")),
    *(f"{name}({{}}, {{}})" for name in ("min", "max", "mod", "pulse", "atan2")),
    *(f"{name}({{}})" for name in (*SMOOTH, "abs", "sign", "heaviside", "floor", "ceil", "-")),
    "({}) if ({}) else ({})",
]


@st.composite
def formulas(draw, depth=4):
    if depth == 0 or draw(st.integers(0, 3)) == 0:
        return draw(ATOMS)
    shape = draw(st.sampled_from(SHAPES))
    return shape.format(*(draw(formulas(depth - 1)) for _ in range(shape.count("{}"))))


WELL_FORMED = formulas()


@st.composite
def damaged(draw, text):
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(text)))
        insertion = draw(st.sampled_from(PIECES) | st.text(max_size=2))
        text = text[:place] + insertion + text[place + draw(st.integers(0, 4)) :]
    return text


def works_or_is_refused(read, *arguments, **named):
    try:
        model = read(*arguments, **named)
    except InputError as error:
        assert 10 < len(str(error)) < 2000
        return
    assert from_text(model.text) == model
    system = System(model, list(model.parameters)[:1])
    size = len(model.variables)
    assert system.field(system.arguments())[1].shape == (size, size + 1 + len(system.free))


def test_the_undamaged_file_loads():
    assert from_ode(ODE).variables == ("x1", "x2", "y1", "y2")


@fuzz
@given(WELL_FORMED, st.sampled_from(["ode", "map"]))
def test_well_formed_formulas(formula, kind):
    works_or_is_refused(Model, parameters={"p": 1}, **{kind: {"x": formula}})


@fuzz
@given(WELL_FORMED)
def test_well_formed_parameters(formula):
    works_or_is_refused(Model, parameters={"p": 1, "q": formula.replace("(x", "(p")}, ode={"x": "q"}, start={"x": "q"})


@fuzz
@given(damaged(load("integrate-and-fire").text) | damaged(from_ode(ODE).text) | st.text())
def test_damaged_model_files(text):
    works_or_is_refused(from_text, text)


@fuzz
@given(damaged(ODE) | st.text() | WELL_FORMED.map("par p=1\nx'={}".format))
def test_damaged_ode_files(text):
    works_or_is_refused(from_ode, text)
