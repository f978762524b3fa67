"""The Hubbard model's pairing diagrams: their enumeration, and Monte Carlo estimates of their action on a pair."""
