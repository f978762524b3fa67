"""This model reads the output of DCA++, the code of the dynamical cluster approximation."""

from .model import DCA

__all__ = ["DCA"]
