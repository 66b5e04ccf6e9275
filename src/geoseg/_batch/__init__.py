"""Many jobs from a manifest, which survive errors and can be resumed."""
