"""The stationary law of a user's chain or diffusion, as a family to fit."""
