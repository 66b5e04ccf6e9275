"""Our own solver for the paper's energy, and a like one for Liu's."""
