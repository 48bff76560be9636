"""What the commands say on standard error."""

import sys


def one_line(message: object) -> str:
    """`message` without the control characters that a file's name or a library's text may hold."""
    return "".join(c if c.isprintable() else " " for c in str(message))


def say(message: object) -> None:
    print(f"risce: {one_line(message)}", file=sys.stderr, flush=True)
