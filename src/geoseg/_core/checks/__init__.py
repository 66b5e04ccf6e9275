"""The one place where a caller's values are checked and made contiguous."""
