"""A user's own vertex comes as functions or tables of momentum and frequency."""

from .model import Tabulated

__all__ = ["Tabulated"]
