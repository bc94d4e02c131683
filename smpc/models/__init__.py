"""The dynamics that a controller believes in, linear or not."""
