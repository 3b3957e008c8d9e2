"""Exercises on conductance-based neurons, from ion channels to the van der Pol oscillator."""

from figures.frame import Paper
from figures.tutorial import channel_claims, channels, fitzhugh, fitzhugh_claims, hodgkin, responses, vdp, vdp_claims

PAPER = Paper.of(
    "tutorial",
    "E. Poniatowski, Models of neurons III: Biophysical conductance-based models, exercises in theoretical "
    "neuroscience, 2022–23.",
    *(channels, hodgkin, fitzhugh, responses, vdp, channel_claims, fitzhugh_claims, vdp_claims),
)
