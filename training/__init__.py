"""Training the default model's networks, on synthetic scenes alone."""
