"""Compile and run a problem in AUTO-07p (Debian's auto-07p and gfortran), as its user would."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

HOME = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))
PERIOD = "period"
PERIOD_SLOT = 11
PARAMETER_SLOTS = 14
TIMEOUT = 900  # seconds
CONSTANTS = {
    **{"IPS": 1, "ILP": 1, "ISP": 2, "ISW": 1, "JAC": 1, "NPAR": PARAMETER_SLOTS, "NBC": 0, "NINT": 0, "MXBF": 0},
    **{"NTST": 100, "NCOL": 4, "IAD": 3, "DS": 0.01, "DSMIN": 1e-8, "DSMAX": 0.1, "IADS": 1},
    **{"EPSL": 1e-9, "EPSU": 1e-9, "EPSS": 1e-7, "ITMX": 20, "ITNW": 7, "NWTN": 3},
    **{"NMX": 5000, "NPR": 100_000, "IID": 2, "IPLT": 0},
}
# By the last digit and the sign of AUTO's type number.
KINDS = {1: "BP", 2: "LP", 3: "HB", 5: "LP", 6: "BP", 7: "PD", 8: "TR", -1: "BT", -2: "CP", -4: "UZ"}
BAUTIN = -32

# The field is compiled twice, so that a complex step gives AUTO derivatives that are exact to rounding.
FIELD = """
subroutine {name}(u, par, f)
  implicit none
  {number} :: u({size}), par({count}), f({size})
  associate ({names})
{equations}
  end associate
end subroutine
"""
PROGRAM = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit none
  integer :: ndim, icp(*), ijac, k
  real(8) :: u(ndim), par(*), f(ndim), dfdu(ndim, *), dfdp(ndim, *)
  complex(8) :: z({size} + {count}), g({size})
  call field(u, par, f)
  do k = 1, merge(0, merge(ndim, size(z), ijac == 1), ijac == 0)
    z = [u, par(1:{count})]
    z(k) = z(k) + (0d0, 1d-40)
    call complex_field(z, z(ndim + 1), g)
    if (k <= ndim) dfdu(:, k) = 1d40*aimag(g)
    if (k > ndim) dfdp(:, k - ndim) = 1d40*aimag(g)
  end do
end subroutine

subroutine stpnt(ndim, u, par, t)
  integer :: ndim
  real(8) :: u(ndim), par(*), t
{start}
end subroutine
"""
UNUSED = "".join(f"\nsubroutine {name}\nend subroutine\n" for name in ("bcnd", "icnd", "fopt", "pvls"))


@dataclass(frozen=True)
class Run:
    """One run, from the start or from the first point of a kind in an earlier run, as in ("rest", "HB")."""

    name: str
    free: Sequence[str]
    origin: tuple[str, str] | None = None
    constants: Mapping[str, Any] = field(default_factory=dict)
    skip: int = 0  # points of that kind


@dataclass(frozen=True)
class Problem:
    """`equations` are Fortran statements that set f. `state` is an equilibrium at `parameters`."""

    variables: Sequence[str]
    equations: str
    state: Sequence[float]
    parameters: Mapping[str, float]
    runs: Sequence[Run]


@dataclass(frozen=True)
class Labelled:
    kind: str
    label: int
    values: dict[str, float]  # the parameters and the period


def is_installed() -> bool:
    return bool(shutil.which("gfortran")) and any(HOME.glob("lib/*.o"))


def solve(problem: Problem) -> list[Labelled]:
    """Compile the problem, make all its runs, and return their labelled points."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "problem.f90").write_text(_source(problem))
        _execute(["gfortran", "-O2", "-fopenmp", "problem.f90", *sorted(HOME.glob("lib/*.o")), "-o", "auto"], folder)
        found: dict[str, list[Labelled]] = {}
        for run in problem.runs:
            label = 0
            if run.origin:
                earlier, kind = run.origin
                label = [point.label for point in found[earlier] if point.kind == kind][run.skip]
                shutil.copy(folder / f"s.{earlier}", folder / "fort.3")
            (folder / "fort.2").write_text(_constants(problem, run, label))
            _execute([folder / "auto"], folder)
            found[run.name] = _labelled((folder / "fort.8").rename(folder / f"s.{run.name}"), problem)
    return [point for points in found.values() for point in points]


def _execute(command: Sequence[str | Path], folder: Path) -> None:
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True, timeout=TIMEOUT)


def _source(problem: Problem) -> str:
    sizes = {"size": len(problem.state), "count": len(problem.parameters)}
    names = [f"{name} => u({k})" for k, name in enumerate(problem.variables, 1)]
    names += [f"{name} => par({k})" for k, name in enumerate(problem.parameters, 1)]
    start = [f"  u({k}) = {value:.17e}_8" for k, value in enumerate(problem.state, 1)]
    start += [f"  par({k}) = {value:.17e}_8" for k, value in enumerate(problem.parameters.values(), 1)]
    fields = (
        FIELD.format(name=name, number=number, names=", ".join(names), equations=problem.equations, **sizes)
        for name, number in (("field", "real(8)"), ("complex_field", "complex(8)"))
    )
    return "".join([*fields, PROGRAM.format(start="\n".join(start), **sizes), UNUSED])


def _slots(problem: Problem) -> dict[str, int]:
    return {**{name: k for k, name in enumerate(problem.parameters, 1)}, PERIOD: PERIOD_SLOT}


def _constants(problem: Problem, run: Run, label: int) -> str:
    slots = _slots(problem)
    given = {"NDIM": len(problem.state), "IRS": label, "ICP": [slots[name] for name in run.free], **run.constants}
    lines = []
    for key, value in {**CONSTANTS, **given}.items():
        by_slot = {slots[name]: item for name, item in value.items()} if isinstance(value, dict) else value
        lines.append(f"{key} = {by_slot!r}\n")
    return "".join(lines)


def _labelled(solutions: Path, problem: Problem) -> list[Labelled]:
    """Each solution is a line of integers, the ninth of which counts the lines after it. They end with PAR."""
    lines, points, top = solutions.read_text().splitlines(), [], 0
    while top < len(lines):
        _, _, code, label, *_, length = map(int, lines[top].split()[:9])
        top += 1 + length
        numbers = " ".join(lines[top - PARAMETER_SLOTS // 7 : top]).split()
        # Fortran writes 1.0-100 where the exponent leaves no room for its E.
        values = {name: float(numbers[k - 1]) if "E" in numbers[k - 1] else 0.0 for name, k in _slots(problem).items()}
        kind = "GH" if code == BAUTIN else KINDS.get(code % 10 if code > 0 else -(-code % 10), "")
        points.append(Labelled(kind, label, values))
    return points
