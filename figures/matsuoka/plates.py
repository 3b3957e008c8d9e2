"""Four figures for a text that has none."""

import math

import numpy as np
from matplotlib.figure import Figure

import mediant
from figures.frame import Values, complete, figure, model_with
from figures.look import BLUE, SERIES, VERMILION, WIDE, instant, label, level, panels, point
from figures.matsuoka.describing import Estimate
from figures.matsuoka.responses import (
    FREQUENCIES,
    MODELS,
    entrained,
    output,
    response,
    torus_point,
    vanishing_amplitude,
)

OSCILLATOR = {"tau": 0.25, "T": 0.5, "a": 2.5, "b": 2.5, "c": 1.0}
TRANSIENT, SHOWN = 30.0, 12.0


def oscillator(kind: str, values: Values) -> tuple[mediant.Model, Estimate]:
    model = model_with(MODELS[kind], values)
    return model, Estimate.of(model, kind == "rectified")


@figure(
    "waveforms",
    "From the free oscillation to entrainment",
    """The output after its transient, over the grey input. Without input the oscillator keeps its own rhythm (top). A
    weak input mixes the two (middle), and a strong one leaves only its own (bottom).""",
    {**OSCILLATOR, "omega": 8.0, "weak_A": 0.3, "strong_A": 1.0},
    (WIDE, 4.4),
)
def waveforms(page: Figure, values: Values) -> None:
    axes = iter(panels(page, 3, 2, sharex=True, sharey=True))
    for amplitude in (0.0, values["weak_A"], values["strong_A"]):
        for kind, ax in zip(MODELS, axes, strict=False):
            model, _ = oscillator(kind, {**values, "A": amplitude})
            path = mediant.simulate(model, TRANSIENT + SHOWN, samples=8401)
            late = path.t >= TRANSIENT
            t = path.t[late]
            ax.plot(t, amplitude * np.cos(values["omega"] * t), color="#bbbbbb", linewidth=0.7, gid="input")
            ax.plot(t, output(path)[late], color=BLUE, gid="output")
            ax.set(title=f"{kind} input, $A = {amplitude:g}$", xlim=(t[0], t[-1]), xlabel="$t$", ylabel="$y$")
            ax.label_outer()


@figure(
    "response",
    "The describing function and the true response",
    """Gain and phase of the output's first harmonic. Lines are the describing function, which ends where it predicts
    that entrainment does. Circles are from the periodic orbits themselves, at the same frequencies.""",
    {**OSCILLATOR, "A_1": 0.5, "A_2": 1.0, "A_3": 2.0},
    (WIDE, 4.4),
)
def frequency_response(page: Figure, values: Values) -> None:
    axes = panels(page, 2, 2, sharex=True, sharey="row")
    frequencies = np.geomspace(0.5, 30, 401)
    for kind, gain, phase in zip(MODELS, axes[:2], axes[2:], strict=True):
        for number, colour in enumerate(SERIES[:3], 1):
            amplitude = values[f"A_{number}"]
            model, estimate = oscillator(kind, {**values, "A": amplitude})
            predicted = np.array([estimate.response(omega, amplitude) for omega in frequencies])
            sampled = frequencies[::20][np.isfinite(predicted[::20])]
            true = np.array([response(model.set(omega=omega)) for omega in sampled])
            for ax, part in ((gain, np.abs), (phase, lambda N: np.angle(N, deg=True))):
                ax.plot(frequencies, part(predicted), color=colour, label=f"$A = {amplitude:g}$", gid="estimate")
                ax.plot(sampled, part(true), "o", color=colour, markerfacecolor="white", markersize=3.5, gid="true")
        instant(phase, estimate.natural_frequency, r"$\omega_n$")
        instant(gain, estimate.natural_frequency)
        gain.set(title=f"{kind} input", ylabel="$|N|$", xscale="log")
        phase.set(xlabel=r"$\omega$", ylabel=r"$\arg N$, degrees")
        phase.set_xticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
        gain.label_outer()
        phase.label_outer()
    axes[0].set_ylim(bottom=0)
    axes[0].legend()


@figure(
    "entrainment",
    "The least amplitude that entrains",
    """The estimates of equations 20 (a) and 22 (b), and the continued torus bifurcation at which the entrained orbit
    really loses its stability. The estimates are safe, but high. With a rectified input both stay below πc. Nearer to
    the free frequency the orbit is lost in a fold, which is not drawn.""",
    {**OSCILLATOR, "lowest_omega": 4.5, "highest_omega": 40.0},
    (WIDE, 3.0),
)
def entrainment(page: Figure, values: Values) -> None:
    lowest, highest = values["lowest_omega"], values["highest_omega"]
    frequencies = np.linspace(0, highest, 801)
    for ax, kind in zip(panels(page, 1, 2, sharey=True), MODELS, strict=True):
        model, estimate = oscillator(kind, values)
        ax.plot(frequencies, [*map(estimate.entrainment, frequencies)], "--", color=VERMILION, gid="estimate")
        box = {"omega": (lowest, highest), "A": (estimate.entrainment(lowest) / 4, estimate.entrainment(highest))}
        middle = (lowest + highest) / 2
        start = torus_point(model.set(omega=middle), estimate.entrainment(middle))
        marks = {"omega": [omega for omega in FREQUENCIES if lowest < omega < highest]}
        for branch in complete(mediant.diagram(model.set(omega=middle), box, start=start, at=marks)).branches:
            if branch.kind == "torus":
                ax.plot(branch.points["omega"], branch.points["A"], color=BLUE, gid="torus")
        ax.legend(
            ax.lines[:2], [f"equation {22 if estimate.rectified else 20}", "torus bifurcation"], loc="upper center"
        )
        if estimate.rectified:
            level(ax, math.pi * values["c"], r"$\pi c$")
        instant(ax, estimate.natural_frequency)
        label(ax, r"$\omega_n$", estimate.natural_frequency, 1, (3, -3), xycoords=ax.get_xaxis_transform())
        ax.set(title=f"{kind} input", xlim=(0, highest), xlabel=r"$\omega$", ylabel="$A$")
        ax.label_outer()
    ax.set_ylim(bottom=0)


@figure(
    "vanishing",
    "The output under a strong input",
    """The peak of the entrained output, with the describing function's first harmonic dashed. A linear input (a) drives
    it up without bound. A rectified one (b) only inhibits: the output stays below c, and past the marked amplitude it
    is exactly zero.""",
    {**OSCILLATOR, "omega": 8.0, "greatest_A": 14.0},
)
def vanishing(page: Figure, values: Values) -> None:
    omega, greatest = values["omega"], values["greatest_A"]
    for ax, kind in zip(panels(page, 1, 2), MODELS, strict=True):
        model, estimate = oscillator(kind, values)
        least = 1.001 * estimate.entrainment(omega)
        silence = vanishing_amplitude(model, least, greatest)
        amplitudes = np.sort(np.append(np.linspace(least, greatest, 60), [silence] if silence < greatest else []))
        orbits = [entrained(model.set(A=A)) for A in amplitudes]
        peaks = [math.nan if orbit is None else np.abs(output(orbit)).max() for orbit in orbits]
        ax.plot(amplitudes, peaks, color=BLUE, label=r"$\max|y|$", gid="peak", clip_on=False)
        harmonics = [A * abs(estimate.response(omega, A)) for A in amplitudes]
        ax.plot(amplitudes, harmonics, "--", color=VERMILION, label="$A\\,|N|$", gid="estimate")
        if silence < greatest:
            point(ax, silence, 0, "$A_1$", (2, 5), gid="vanishing")
        if max(peaks) > values["c"]:
            level(ax, values["c"], "$c$")
        ax.set(title=f"{kind} input", xlim=(0, greatest), ylim=(0, None), xlabel="$A$", ylabel="output")
        ax.legend()
