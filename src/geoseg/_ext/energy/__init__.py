"""The energy of equation (18): its terms, its means (19) and its value."""
