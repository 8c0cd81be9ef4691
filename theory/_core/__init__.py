"""Parameters, the base of every model, errata, and the list of models."""
