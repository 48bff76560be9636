"""What the commands say on standard error."""

import sys
from typing import Any


def one_line(message: object) -> str:
    """`message` without the control characters that a file's name or a library's text may hold."""
    return "".join(c if c.isprintable() else " " for c in str(message))


def say(message: object) -> None:
    print(f"risce: {one_line(message)}", file=sys.stderr, flush=True)


def progress_bar(done: int, total: int, unit: str) -> Any:
    from tqdm import tqdm

    # A log gets a line now and then, where a terminal's one line is redrawn.
    interval_s = 0.1 if sys.stderr.isatty() else 30.0
    pace = {"mininterval": interval_s, "maxinterval": interval_s, "miniters": 1, "smoothing": 0}
    return tqdm(initial=done, total=total, unit=f" {unit}", **pace)
