"""What every kernel uses: the grid, the executor, vectors and the platform."""
