"""The learners that need PyTorch, which is imported on first use."""


def _annealed(remaining: float) -> float:
    """A learning rate that falls over each response, so that the noise settles.

    Saved models name this function by its module path, so it stays here under this name.
    """
    return max(3e-3 * remaining, 1e-4)
