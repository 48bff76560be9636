"""What the paths leave that is not noise, and how much of it can be predicted."""

from .learning import Learnt, learn

__all__ = ["Learnt", "learn"]
