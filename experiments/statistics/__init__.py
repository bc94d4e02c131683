"""From trials to rates, intervals and verdicts, and the exact values to set beside them."""
