"""Equilibria as roots of a smooth map: Newton's steps, their linear algebra, and branches."""
