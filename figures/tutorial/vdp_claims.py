"""Part 3.3: the van der Pol oscillator."""

import math

import numpy as np
from scipy.special import ai_zeros

import mediant
from figures.frame import Evidence, Load, claim
from figures.tutorial.experiments import RELAXATION, VDP, averaged_radius, origin, released, variant, velocity

EXACT = 1e-8
START, UNTIL = 0.5, 2.0

# Equation 17, with x″ = v′.
SECOND_ORDER = mediant.Model(ode={"x": "v", "v": "-mu*(x^2 - 1)*v - x"}, parameters={"mu": 1}, start={"x": START})


def compared(misprint: str, reference: mediant.Model, printed: mediant.Model, corrected: mediant.Model) -> Evidence:
    """Whether each of two forms moves x as the reference does."""
    true, *others = (mediant.simulate(model, UNTIL).final["x"] for model in (reference, printed, corrected))
    computed = (
        f"{misprint} From rest at x = {START:g}, x({UNTIL:g}) is {true:.8f}; the printed form gives {others[0]:.8f} "
        f"and the corrected one {others[1]:.8f}."
    )
    return Evidence(computed, *(abs(x - true) < EXACT for x in others))


@claim("equation-19", "Liénard's form of equation 17 has y′ = −x/μ.", "corrected")
def lienard_form(load: Load) -> Evidence:
    model = released(load(VDP).set(mu=1), START)
    return compared("The sign is +.", SECOND_ORDER, variant(model, ode={"y": "-x/mu"}), model)


@claim("equation-21", "With v = x′, the oscillator has v′ = μ (1 − x²) − x.", "corrected")
def velocity_form(load: Load) -> Evidence:
    printed = variant(SECOND_ORDER, ode={"v": "mu*(1 - x^2) - x"})
    return compared("The first term lacks a factor v.", released(load(VDP).set(mu=1), START), printed, SECOND_ORDER)


@claim("vdp-equilibrium", "The only equilibrium is the origin: stable for μ < 0, and a focus for |μ| < 2.")
def fixed_point(load: Load) -> Evidence:
    expected = {-3: "stable node", -1: "stable focus", 1: "unstable focus", 3: "unstable node"}
    planes = [mediant.phase_plane(load(VDP).set(mu=mu), {"x": (-9, 9), "y": (-9, 9)}) for mu in expected]
    kinds = [" and ".join(point.kind for point in plane.equilibria) for plane in planes]
    place = math.hypot(*origin(load(VDP)).state.values())
    return Evidence(f"At μ = −3, −1, 1, 3: {', '.join(kinds)}.", kinds == list(expected.values()) and place < EXACT)


@claim("lyapunov-function", "x² + v² grows while |x| < 1 and falls while |x| > 1.")
def lyapunov_function(load: Load) -> Evidence:
    model = load(VDP)
    path = mediant.simulate(released(model, START), 20, samples=20001)
    x, v = path.states["x"], velocity(model, path)
    rate = np.gradient(x**2 + v**2, path.t, edge_order=2)
    error = np.abs(rate - 2 * model.values["mu"] * (1 - x**2) * v**2).max() / np.abs(rate).max()
    return Evidence(f"Along a solution its rate is 2μ (1 − x²) v², to a relative {error:.0e}.", bool(error < 1e-4))


@claim("averaged-solution", "For small μ the radius is r(t) = 2 exp(μt/2)/√(exp μt − 1 + 4/r₀).", "corrected")
def averaged_solution(load: Load) -> Evidence:
    mu, errors = 0.01, []
    for start in (0.3, 3.0):
        model = released(load(VDP).set(mu=mu), start)
        path = mediant.simulate(model, 8 / mu, samples=4001)
        radius = np.hypot(path.states["x"], velocity(model, path))
        errors.append([np.abs(radius - averaged_radius(mu, start, path.t, form)).max() for form in (True, False)])
    printed, corrected = np.max(errors, axis=0)
    computed = (
        f"It needs 4/r₀². At μ = {mu:g}, from r₀ = 0.3 and 3, the printed form is off by up to {printed:.2g} and the "
        f"corrected one by {corrected:.2g}, which is of the order of μ."
    )
    return Evidence(computed, bool(printed < 5 * mu), bool(corrected < 5 * mu))


@claim("limit-radius", "For small μ the solutions tend to a cycle of radius 2.")
def limit_radius(load: Load) -> Evidence:
    cycles = {mu: mediant.orbit(released(load(VDP).set(mu=mu), 1)) for mu in (0.1, 0.01)}
    radii = {mu: cycle.max["x"] for mu, cycle in cycles.items()}
    computed = f"The stable cycle reaches x = {radii[0.1]:.8f} at μ = 0.1, and {radii[0.01]:.8f} at μ = 0.01."
    return Evidence(computed, all(abs(radii[mu] - 2) < mu**2 and cycle.stable for mu, cycle in cycles.items()))


@claim("relaxation-period", "For great μ the two slow branches make the period, which tends to (3 − 2 ln 2) μ.")
def relaxation_period(load: Load) -> Evidence:
    mu = np.array([10.0, 100.0, 1000.0])
    periods = np.array([mediant.orbit(load(VDP).set(mu=each)).period for each in mu])
    # The turns at the knees add 3α/μ^(1/3), where −α is the first zero of Airy's function.
    turns, limit = (periods - RELAXATION * mu) * np.cbrt(mu), -3 * ai_zeros(1)[0][0]
    computed = (
        f"At μ = 10, 100, 1000 the period over μ is {', '.join(f'{each:.5f}' for each in periods / mu)}, beside "
        f"{RELAXATION:.5f}. The rest, times ∛μ, reaches {turns[-1]:.2f}; its limit is {limit:.2f}."
    )
    return Evidence(computed, bool(abs(turns[-1] / limit - 1) < 0.02))
