"""The paper's two cycles serve kernels that are known only through random samples."""
