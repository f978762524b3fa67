"""The grids in frequency, energy and momentum know no model and no solver."""
