"""Eigenvalues and responses of a kernel. Nothing here knows the physics."""
