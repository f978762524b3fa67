"""A run may use another's finished steps, if both have the same problem."""
