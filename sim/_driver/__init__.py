"""Running any model's simulator: plans, seeds, threads, recording and interruption."""
