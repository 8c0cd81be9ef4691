"""What a simulation measured: estimates, distributions, and files."""
