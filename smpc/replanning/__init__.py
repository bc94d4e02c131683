"""Re-solving at each step: the public `Replanner`, and what it keeps for each step."""
