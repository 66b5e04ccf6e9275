"""Many jobs from a manifest, which survive faults and can be resumed."""
