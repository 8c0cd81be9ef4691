"""Laws in float64 and to any precision."""
