"""Continuation and bifurcation analysis: type the equations, name a range, get the whole diagram."""
