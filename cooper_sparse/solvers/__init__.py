"""The solvers find the eigenvalues and responses of a `Kernel`, and know nothing of the model behind it."""
