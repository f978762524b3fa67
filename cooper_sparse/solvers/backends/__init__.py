"""SciPy and PETSc stand behind one interface here."""
