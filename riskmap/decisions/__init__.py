"""What to do about a risk: verdicts for zones, what to dig, and where to sample next."""
