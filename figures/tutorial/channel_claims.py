"""Parts 1 and 2: gates, minimal models, and Hodgkin and Huxley's."""

import math

import numpy as np

import mediant
from figures.frame import Evidence, Load, claim, complete
from figures.tutorial.experiments import HH, at_rest, fitted, highest, spike_count, spike_train, threshold, variant

NEARLY_LINEAR = 0.9  # R²


@claim("equation-4", "An inactivation gate follows b′ = α (1 − b) − β, which is equation 3.", "corrected")
def kinetics(load: Load) -> Evidence:
    clamped = variant(load(HH), ode={"V": 0}).start_at(V=-20)
    alpha, beta = (float(mediant.evaluate(clamped, f"{rate}_h")) for rate in ("alpha", "beta"))
    expected = alpha / (alpha + beta) + (clamped.start["h"] - alpha / (alpha + beta)) * math.exp(-5 * (alpha + beta))
    misprinted = variant(clamped, ode={"h": "alpha_h*(1 - h) - beta_h"})
    printed, corrected = (mediant.simulate(model, 5).final["h"] for model in (misprinted, clamped))
    computed = (
        f"The last term lacks a factor b. After 5 ms at −20 mV, equation 3 puts the gate h at {expected:.7f}; the "
        f"printed form gives {printed:.3f} and the corrected one {corrected:.7f}."
    )
    return Evidence(computed, abs(printed - expected) < 1e-9, abs(corrected - expected) < 1e-9)


@claim("minimal-models", "Both minimal models spike, and neither does without one of its two feedback loops.")
def minimal_models(load: Load) -> Evidence:
    periods, left = [], 0
    for name, slow in (("persistent-sodium-3d", "n"), ("transient-sodium", "h")):
        model = load(name)
        found = complete(mediant.diagram(model, {"I": (0, 20)}, at={"I": model.values["I"]}))
        periods.append(next((p.period for p in found.special if p.kind == "mark" and p.period), math.nan))
        for gate in ("m", slow):
            frozen = variant(model, ode={gate: None}, start={gate: None}, parameters={gate: model.start[gate]})
            left += sum(branch.kind == "cycle" for branch in complete(mediant.diagram(frozen, {"I": (0, 20)})).branches)
    computed = (
        f"Their periods are {periods[0]:.4f} and {periods[1]:.4f} ms. With one gate frozen, the four diagrams for I "
        f"from 0 to 20 have {left} branches of cycles."
    )
    return Evidence(computed, all(map(math.isfinite, periods)) and left == 0)


@claim("reduction", "As the sodium gate is fast, m = m∞(V) reduces the persistent sodium model to a plane.")
def reduction(load: Load) -> Evidence:
    planar = mediant.orbit(load("persistent-sodium").set(I=10)).period
    errors = [mediant.orbit(load("persistent-sodium-3d").set(I=10, tau_m=tau)).period - planar for tau in (1e-3, 1e-4)]
    computed = (
        f"At I = 10 the planar period is {planar:.6f} ms. The full model's differs by {errors[0]:.2g} at τm = 0.001 "
        f"and {errors[1]:.2g} at 0.0001."
    )
    return Evidence(computed, abs(errors[1]) < 0.11 * abs(errors[0]) < 1e-3 * planar)


@claim("potassium-rates", "The rates of n have exp((55 + V)/10) in α and exp((65 + V)/80) in β.", "corrected")
def potassium_rates(load: Load) -> Evidence:
    model, V = load(HH), np.linspace(-100, 50, 151)
    misprinted = variant(
        model, define={"alpha_n": "(55 + V)/(100*(1 - exp((55 + V)/10)))", "beta_n": "exp((65 + V)/80)/8"}
    )
    least, activates = [], []
    for each in (misprinted, model):
        least.append(mediant.evaluate(each, "min(alpha_n, beta_n)", {"V": V}).min())
        steady = mediant.evaluate(each, "alpha_n/(alpha_n + beta_n)", {"V": V})
        activates.append(bool(least[-1] > 0 and (np.diff(steady) > 0).all()))
    computed = (
        f"Both exponents need a minus sign. From −100 to 50 mV the least rate is {least[0]:.3g} as printed, and "
        f"{least[1]:.3g} corrected; then n∞ {'rises' if activates[1] else 'does not rise'} with V."
    )
    return Evidence(computed, *activates)


@claim("hh-threshold", "The Hodgkin–Huxley model has a threshold for firing.")
def firing_threshold(load: Load) -> Evidence:
    model = at_rest(load(HH))
    first = threshold(model)
    below, above = (highest(model.set(I=first + change)) for change in (-0.01, 0.01))
    counts = [spike_count(mediant.simulate(model.set(I=I), 200, samples=4001), 0) for I in (2, 4, 10)]
    computed = (
        f"Across a step of {first:.4f} ± 0.01 the highest V goes from {below:.1f} to {above:.1f} mV. Steps of 2, 4 and "
        f"10 give {counts[0]}, {counts[1]} and {counts[2]} spikes in 200 ms."
    )
    return Evidence(computed, above - below > 60)


@claim("gate-relation", "The gates h and m are nearly linearly related.", "corrected")
def gate_relation(load: Load) -> Evidence:
    states = spike_train(load(HH).set(I=10))
    (_, _, with_m), (slope, intercept, with_n) = (fitted(states[gate], states["h"]) for gate in "mn")
    computed = (
        f"It is h and n. Over a period at I = 10, a line in m explains {with_m:.0%} of the variance of h, and "
        f"h = {intercept:.2f} {'−' if slope < 0 else '+'} {abs(slope):.2f} n explains {with_n:.0%}."
    )
    return Evidence(computed, with_m > NEARLY_LINEAR, with_n > NEARLY_LINEAR)
