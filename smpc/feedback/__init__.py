"""What controllers are made of: estimates in, limited inputs out, and re-solves between."""
