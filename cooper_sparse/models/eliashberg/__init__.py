"""These are the isotropic Eliashberg equations of a real material. Energies are in kelvin throughout."""

from .model import Eliashberg

__all__ = ["Eliashberg"]
