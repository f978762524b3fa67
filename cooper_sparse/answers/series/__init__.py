"""A series knows G and Γ at a few temperatures only. Its flows and its Tc come from exactly those."""
