"""Newton's method solves the nonlinear equations below Tc."""
