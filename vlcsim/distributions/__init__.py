"""Probability laws: the plugin hooks, the contract, and the form in which the rest uses a law."""
