"""Reading XPPAUT .ode files: lines, then statements, then formulas in the model file's syntax, then a Model."""
