"""What the models and solvers share: checks, the prepared image, the problem and windows."""
