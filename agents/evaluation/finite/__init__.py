"""Measures among N agents."""
