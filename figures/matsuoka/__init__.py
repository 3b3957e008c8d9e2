"""Entrainment of Matsuoka's neural oscillator by a sinusoid, with the input linear or rectified."""

from figures.frame import Paper
from figures.matsuoka import claims, plates

PAPER = Paper.of(
    "matsuoka",
    'K. Matsuoka, Second supplement to "Frequency Responses of a Neural Oscillator", 2013.',
    *(plates, claims),
)
