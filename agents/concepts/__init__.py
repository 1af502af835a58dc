"""The equilibrium concepts: their backup and choice rules, and the laws of their noise."""

from .concept import RE, Concept, Nash, QPiRE, QStarRE, check_concept

__all__ = ["RE", "Concept", "Nash", "QPiRE", "QStarRE", "check_concept"]
