"""A user's file of methods, sound and faulty, which the tests copy into a folder of their own."""

import numpy as np
from gnuradio import risce


def as_array(capture):
    return risce.estimate_channel(capture).channel.to_array(capture.plan.tone_hz)


def as_channel(capture):
    return risce.estimate_channel(capture).channel


def wrong_shape(capture):
    return capture.y


def wrong_type(capture):
    pass


def wrong_arrays(capture):
    return risce.Channel(risce.Paths.empty(risce.Arrays(3, 3)))


def not_finite(capture):
    return np.nan * as_array(capture)


def raises(capture):
    raise RuntimeError("out of\nluck")


def exits(capture):
    raise SystemExit(2)


class FailsOnce(risce.Method):
    n_rounds = 0

    def estimate(self, capture):
        self.n_rounds += 1
        return raises(capture) if self.n_rounds == 2 else as_array(capture)


class Unwritten(risce.Method):
    pass


class Refuses(risce.Method):
    def __init__(self, plan, options):
        raise risce.InputError("it needs more patterns")


class Stranger:
    pass


number = 3
