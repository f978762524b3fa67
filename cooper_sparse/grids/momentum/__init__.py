"""Momenta lie in a zone, with its symmetry and transforms over ranks, or on radial panels and partial waves."""
