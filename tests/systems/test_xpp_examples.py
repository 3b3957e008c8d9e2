"""The examples that come with XPPAUT load and run as they do there, or are refused by name and line."""

import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from systems.errors import InputError
from systems.evaluation import auxiliary_values
from systems.loading import load
from systems.model_file import from_text
from systems.system import System
from systems.trajectory import integrate
from systems.xpp.reader import from_ode

EXAMPLES = sorted(Path("/usr/share/doc/xppaut/examples/ode").glob("*.ode"))
pytestmark = pytest.mark.skipif(not (EXAMPLES and shutil.which("xppaut")), reason="needs Debian's xppaut package")

# XPPAUT prints single precision. It crosses a switch or a reset to first order in its step.
SMOOTH_TOLERANCE, SWITCHED_TOLERANCE = 5e-7, 1e-4
SAMPLES, STEPS_PER_SAMPLE = 10, 2000


@cache
def outcome(path):
    try:
        return load(path)
    except InputError as error:
        return str(error)


def xppaut(text, options, folder):
    """The rows that XPPAUT writes for a file: time, variables, aux. Named sets would redirect them, so they go."""
    body = re.split(r"(?im)^\s*(?:d|done)\s*$", text.replace("\\\n", " "))[0]
    body = re.sub(r"(?im)^(set|only) .*$", "", body)
    (folder / "model.ode").write_text(f"{body}\n@ {options},trans=0,bound=1e30,maxstor=1000\ndone\n")
    subprocess.run(["xppaut", "-silent", "model.ode"], cwd=folder, capture_output=True, timeout=60, check=True)
    return np.loadtxt(folder / "output.dat", ndmin=2)  # After a parse error it exits with 0, and there is no file.


def assert_same_course(text, model, until, folder):
    if model.is_map:
        until, options = SAMPLES, f"total={SAMPLES},nout=1"
    else:
        options = f"meth=rungekutta,total={until},dt={until / SAMPLES / STEPS_PER_SAMPLE},nout={STEPS_PER_SAMPLE}"
    expected = xppaut(text, options, folder)[:, 1:]
    system, times = System(from_text(model.text)), np.linspace(0, until, SAMPLES + 1)
    states = integrate(system, system.arguments(), until, times=times).states
    computed = np.column_stack([states, *auxiliary_values(model, times, states).values()])
    tolerance = SMOOTH_TOLERANCE if system.equations.is_smooth else SWITCHED_TOLERANCE
    assert computed.shape == expected.shape
    assert np.max(np.abs(computed - expected) / (1 + np.abs(expected))) < tolerance


def test_most_examples_load():
    assert sum(not isinstance(outcome(path), str) for path in EXAMPLES) >= 60


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example(path, tmp_path):
    model = outcome(path)
    if isinstance(model, str):
        assert re.search(r"line \d+: (Mediant does not support \w|'mksol' is not a command|a '\]' is missing)", model)
    else:
        assert_same_course(path.read_text(), model, min(model.until, 2), tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "x'=1.013\ny'=-y\nglobal 1 x-1 {x=x/2;y=y+x}",
        "init u=-1\nu'=cos(t)\nm'=1\nglobal -1 u+.5 {m=m/2}",
    ],
)
def test_resets(text, tmp_path):
    assert_same_course(text, from_ode(text), 4, tmp_path)
