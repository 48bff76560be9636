import sys
from threading import Event

import numpy as np
import pytest
from gnuradio.risce import InputError, OpenSourceRis, RisSetting, SurfaceError, ZmqRis


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: RisSetting(np.ones((4, 4))), "ris must have shape"),
        (lambda: RisSetting([1, np.nan]), "NaN"),
        (lambda: RisSetting([1], precoder=np.ones((4, 2))), "precoder must have shape"),
        (
            lambda: RisSetting([1], np.ones((3, 4, 2)), np.ones((2, 4, 2))),
            "combiner must have shape",
        ),
        (lambda: OpenSourceRis(""), "port must name"),
        (lambda: OpenSourceRis("unused", states=(1, 1j, -1)), "two states"),
        (lambda: OpenSourceRis("unused", states=(1, 1)), "different"),
        (lambda: OpenSourceRis("unused", ris_shape=(5, 16)), "does not divide"),
        (lambda: OpenSourceRis("unused", timeout_s=0), "timeout_s"),
        (lambda: OpenSourceRis("unused", retries=-1), "retries"),
        (lambda: ZmqRis("127.0.0.1:5757"), "tcp://HOST:PORT"),
        (lambda: ZmqRis("tcp://*:5757"), "tcp://HOST:PORT"),
        (lambda: ZmqRis("tcp://127.0.0.1:99999"), "tcp://HOST:PORT"),
        (lambda: ZmqRis().encode(RisSetting(np.ones(2**20 + 1))), "at most"),
    ],
)
def test_bad_arguments_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("module", "make", "package"),
    [("serial", lambda: OpenSourceRis("unused"), "pyserial"), ("zmq", ZmqRis, "pyzmq")],
)
def test_a_missing_package_is_named(monkeypatch, module, make, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=package):
        make()


def test_nothing_is_sent_once_stopped(board):
    stop = Event()
    stop.set()
    with OpenSourceRis(board.port) as surface:
        with pytest.raises(SurfaceError, match="told to stop"):
            surface.apply(RisSetting(-np.ones(256)), stop)
        assert (board.pattern == 1).all()
