"""Additive operator splitting: the scheme of equation (22), and the level-set flow."""
