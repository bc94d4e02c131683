"""Choose the half-space in which a plan passes each obstacle at each step."""
