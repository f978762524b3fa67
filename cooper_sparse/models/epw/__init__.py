"""The anisotropic Migdal-Eliashberg equations are built from the matrix elements that EPW writes."""

from .model import EPW

__all__ = ["EPW"]
