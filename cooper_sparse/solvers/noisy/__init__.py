"""The paper's two cycles for kernels that are known only through random samples."""
