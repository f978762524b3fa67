"""The paper's method: the blocks of A = Γ W, and B = A₁₁ − A₁₂ (1 + A₂₂)⁻¹ A₂₁, projected or by a nested solve."""
