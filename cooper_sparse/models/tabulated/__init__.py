"""A user's own vertex, as functions or tables of momentum and frequency."""

from .model import Tabulated

__all__ = ["Tabulated"]
