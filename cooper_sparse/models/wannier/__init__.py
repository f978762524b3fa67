"""This model takes several orbitals from a Wannier90 Hamiltonian."""

from .model import Wannier

__all__ = ["Wannier"]
