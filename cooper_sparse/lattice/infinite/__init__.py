"""On the infinite lattice Γ and Δ are smooth and stay on a coarse mesh; only G and W are integrated over the zone."""
