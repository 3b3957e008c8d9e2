"""Branches of any residual that is given as a Python function."""
