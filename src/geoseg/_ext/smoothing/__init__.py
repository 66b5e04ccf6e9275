"""The Gauss–Seidel smoother of equation (15)."""
