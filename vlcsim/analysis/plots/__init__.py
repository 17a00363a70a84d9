"""Figures of a trace."""
