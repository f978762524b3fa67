"""On the infinite lattice the same question is put on ever finer meshes, until its limit is known."""
