"""Diagrams of the periodic orbits of maps, and of flows with resets or switches, by multiple shooting."""
