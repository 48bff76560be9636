"""The option that gives the base station's place, and the words for what follows from it."""

import argparse

from ..model.location import Location


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bs-place-m",
        nargs=3,
        type=float,
        metavar=("X", "Y", "Z"),
        help="where the base station stands, in the frame of the surface, which faces +x with z "
        "up: gives the user's direction and range",
    )


def describe_user(location: Location) -> str:
    return f"user at {location.user}" if location.user else f"user not found, as {location.note}"
