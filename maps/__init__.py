"""Stroboscopic and piecewise maps: itineraries, words, the Farey tree, attractors and scans."""
