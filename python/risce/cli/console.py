"""What the commands say on standard error."""

import sys


def say(message: object) -> None:
    """Print one line, whatever a file's name or a library's message holds."""
    line = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"risce: {line}", file=sys.stderr, flush=True)
