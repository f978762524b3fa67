"""A run builds kernels that fit in memory, solves them, and keeps a ledger of its work."""
