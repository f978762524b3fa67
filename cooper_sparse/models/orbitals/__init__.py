"""The parts of the Wannier model: its bands, its RPA vertex, and the pairs on which that acts."""
