"""Grids in frequency, energy and momentum. They know no model and no solver."""
