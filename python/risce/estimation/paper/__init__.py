"""The paper's estimators and its baseline. docs/paper-methods.md says where they depart from it."""

from .methods import AlsMethod, SompMethod, VandermondeMethod

__all__ = ["AlsMethod", "SompMethod", "VandermondeMethod"]
