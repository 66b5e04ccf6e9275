"""What the models and solvers share: input checks, the prepared image, the problem and patches."""
