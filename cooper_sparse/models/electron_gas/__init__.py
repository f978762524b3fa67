"""The uniform electron gas in two and three dimensions is posed in units of k_F and E_F."""

from .model import ElectronGas

__all__ = ["ElectronGas"]
