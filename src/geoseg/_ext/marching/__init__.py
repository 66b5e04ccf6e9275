"""Fast marching for the geodesic distance (11), and the Euclidean distance."""
