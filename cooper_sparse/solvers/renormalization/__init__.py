"""This package holds the implicit renormalization of Chubukov, Prokof'ev and Svistunov, arXiv:1905.03732.

With the numbers of that paper's equations:

    (41)  λ Δ = −A Δ, and the four blocks of A                    blocks.Blocks
    (42)  λ̄ Δ⁽¹⁾ = −A₁₁ Δ⁽¹⁾ − A₁₂ Δ⁽²⁾                             solved by davidson.Davidson,
            Δ⁽²⁾ = −A₂₂ Δ⁽²⁾ − A₂₁ Δ⁽¹⁾                             checked by equations.check_equations
    (43)  λ̄ Δ⁽¹⁾ = −B Δ⁽¹⁾,  B = A₁₁ − A₁₂ (1 + A₂₂)⁻¹ A₂₁          projected.ProjectedBlocks.eliminate_high_part
    (44)  Δ* = (λ̄ Δ⁽¹⁾, Δ⁽²⁾), the re-weighted gap                 equations.check_equations

Those run by default. The paper's own two cycles run on request: `nested` applies B through a linear solve, and
`iterations` has the running average (48) and the power method (49).
"""
