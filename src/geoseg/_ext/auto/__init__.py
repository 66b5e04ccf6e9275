"""The terms of the default model, which docs/one-click.md derives."""
