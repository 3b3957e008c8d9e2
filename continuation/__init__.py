"""The pseudo-arclength engine, the problems it follows, and the drivers that need no initial guess."""
