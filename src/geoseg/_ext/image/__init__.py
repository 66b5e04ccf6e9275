"""Scaling, resampling, connected components and convex hulls."""
