"""How the blocks put an estimate's verdict into one line."""

import math

from ...model import Estimate, Status


def printable(text: str) -> str:
    """A message from another process may hold anything, line ends too."""
    return "".join(c if c.isprintable() else " " for c in text)


def loss_clause(estimate: Estimate) -> str:
    loss_db = estimate.expected_loss_db
    return f", with an expected loss of {loss_db:.1f} dB" if math.isfinite(loss_db) else ""


def reason_clause(estimate: Estimate) -> str:
    is_told = estimate.reason and estimate.status is not Status.OK
    return f": {printable(estimate.reason)}" if is_told else ""
