"""From kernels and solves to what users ask for: eigenvalues, flows, Tc and the critical gap."""
