"""The one integrator: compiled steppers, located events, and sensitivities through them."""
