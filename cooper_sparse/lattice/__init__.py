"""This is the one lattice engine. A problem is four independent choices: bands, zone, propagator and vertex."""
