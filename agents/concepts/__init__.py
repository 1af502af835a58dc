"""The equilibrium concepts: their backup and choice rules, and the laws of their noise."""

from .concept import (
    RE,
    Concept,
    Nash,
    QPiRE,
    QStarRE,
    check_concept,
    checked_backup,
    checked_choice,
    entropy_of,
)

__all__ = [
    "RE",
    "Concept",
    "Nash",
    "QPiRE",
    "QStarRE",
    "check_concept",
    "checked_backup",
    "checked_choice",
    "entropy_of",
]
