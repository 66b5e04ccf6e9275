"""The Gauss–Seidel smoother of the paper's equation (15)."""
