"""Period adding in an integrate-and-fire neuron under square pulses, and its firing rate at a fixed dose."""

from figures.frame import Paper
from figures.granados import example_claims, orbits, planes, rates, theorems

PAPER = Paper.of(
    "granados",
    "A. Granados, M. Krupa and F. Clément, Frequency decoding subject to dose conservation: firing rate response of "
    "periodically driven spiking models.",
    *(orbits, planes, rates, theorems, example_claims),
)
