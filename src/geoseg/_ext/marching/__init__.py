"""Fast marching for the paper's geodesic distance (11), and the Euclidean distance transform."""
