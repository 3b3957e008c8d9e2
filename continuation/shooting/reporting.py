"""From shooting's own objects to the findings that a user is given."""

from collections.abc import Iterable
from fractions import Fraction

from continuation.branches import SpecialPoint
from continuation.shooting.cycles import Cycle
from continuation.shooting.prospecting import Prospector, Sample
from continuation.shooting.shooter import End
from maps.words import Name

LISTED = 8
UNRESOLVED_WARNING = (
    "runs through canards that rounding cannot resolve. Its parameters are right there, "
    "but its states and periods are those of the last orbits that could be reached."
)
INTERRUPTED = "The search was interrupted, so the result holds only what had been found."


def described(name: Name) -> str:
    if name.rotation is not None:
        return f"rotation {name.rotation.numerator}/{name.rotation.denominator}"
    return f"word {name.word}" if name.word else f"length {name.length}"


def special_point(prospector: Prospector, kind: str, on: str, branch: int, cycle: Cycle, name: Name) -> SpecialPoint:
    parameters = dict(zip(prospector.names, cycle.parameters.tolist(), strict=False))
    state = dict(zip(prospector.shooter.system.model.variables, cycle.state.tolist(), strict=True))
    return SpecialPoint(kind, on, branch, parameters, state, float(cycle.period), name.rotation, name.word)


def unfinished(prospector: Prospector, what: str, name: Name, ends: Iterable[End]) -> list[str]:
    reasons = {"budget": "ran out of steps", "stalled": "stalled", "canard": "is lost in a canard explosion"}
    return [
        f"The {what} of {described(name)} {reasons[end.kind]} "
        f"at {prospector.place(end.cycle.parameters)}, and may go on."
        for end in ends
        if end.kind in reasons
    ]


def shortfalls(prospector: Prospector, missing: Iterable[Fraction], lost: Iterable[Sample]) -> list[str]:
    """Warnings for the rotations that were not found, and for the attractors that no result accounts for."""
    warnings = prospector.warnings()
    if rotations := sorted((r for r in missing if abs(r) <= prospector.max_rotation), key=lambda r: (r.denominator, r)):
        listed = ", ".join(f"{r.numerator}/{r.denominator}" for r in rotations[:LISTED])
        more = f" and {len(rotations) - LISTED} more" * (len(rotations) > LISTED)
        warnings.append(
            f"No stable orbit was found with rotation {listed}{more}, although rotations on both sides occur. "
            "Either the rotation jumps past them, or their orbits are unstable or too narrow to resolve."
        )
    if samples := list(lost):
        first = samples[0]
        warnings.append(
            f"A stable orbit of length {first.length} at {prospector.place(first.parameters)} could not be "
            f"followed, and is missing from the result{f', as are {len(samples) - 1} more' * (len(samples) > 1)}."
        )
    return warnings
