"""The search for a nonlinear model's mean path, where linearising from the guess leads nowhere."""
