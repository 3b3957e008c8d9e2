"""Contrast gain control in the retina: a membrane whose leak follows its own potential, driven by a sinusoid."""

from figures.frame import Paper
from figures.wohrer import claims, fast_plates, plates, sensitivities, series_plates, theorems

PAPER = Paper.of(
    "wohrer",
    "A. Wohrer, Mathematical study of a neural gain control mechanism, INRIA Research Report 6327, 2007 "
    "(inria-00180730, versions 2 and 3).",
    *(plates, fast_plates, series_plates, claims, theorems, sensitivities),
)
