"""Wording that messages share."""


def counted(number: int, noun: str) -> str:
    """`number` with the regular `noun`, which is in the plural unless there is just one."""
    return f"{number} {noun}{'s' * (number != 1)}"
