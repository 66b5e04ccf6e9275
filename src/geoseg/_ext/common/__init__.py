"""The code that all kernels share: the grid, the executor, reductions and platform support."""
