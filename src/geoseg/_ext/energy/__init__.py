"""The energy of the paper's equation (18): its terms, its means (19) and its value."""
