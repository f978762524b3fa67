"""This package enumerates the Hubbard model's pairing diagrams, and samples their action on a pair."""
