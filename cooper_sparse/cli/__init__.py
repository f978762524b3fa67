"""This package is the command cooper-sparse."""

from .process import main

__all__ = ["main"]
