"""Primal-dual solvers: one for the paper's energy, and one for the first stage of Liu's model."""
