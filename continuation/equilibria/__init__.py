"""Equilibria of autonomous differential equations, and the curves of their bifurcations."""
