"""Summaries, checks, fits, figures and reports: plain functions of a trace."""
