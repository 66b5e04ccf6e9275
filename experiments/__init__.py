"""The experiments of Roberts, Chen and Irion's paper, on images that anyone can have.

"Section 3", "Test 1" to "Test 4" and the models "M1" to "M7" are the paper's names. M7 is its own
model, `geoseg.models.Geodesic`. docs/experiments.md defines the symbols, and gives the results.
"""
