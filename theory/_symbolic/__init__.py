"""Derivations and expressions: checked, evaluated, printed and taken to limits."""
