"""A chain on a fitted stand-in for a slow posterior, checked against exact evaluations."""
