"""Sums over Matsubara frequencies are taken on uniform, compact or Lehmann grids, for a vertex made of poles."""
