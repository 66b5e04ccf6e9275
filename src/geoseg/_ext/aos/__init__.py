"""Additive operator splitting: the scheme of the paper's equation (22), and the level-set flow."""
