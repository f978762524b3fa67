"""There are three ways to Tc: the direct search, and the implicit and the precursory flow."""
