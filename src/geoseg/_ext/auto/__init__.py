"""The kernels of the default model, which docs/one-click.md describes. Start at `segment.pyx`."""
