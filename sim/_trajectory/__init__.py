"""Runs made from states that the user's own simulation recorded."""
