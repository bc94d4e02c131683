"""From a seed to a chunk of finished trials."""
