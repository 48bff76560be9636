import contextlib
import json
from queue import Queue
from threading import Event, Thread

import numpy as np
import pytest
import zmq
from gnuradio.risce import InputError, RisSetting, SurfaceError, ZmqRis, serve_settings

ANY_PORT = "tcp://127.0.0.1:*"


@contextlib.contextmanager
def server(apply, address=ANY_PORT):
    stop, ready = Event(), Queue()
    options = {"stop": stop, "on_ready": ready.put}
    thread = Thread(target=serve_settings, args=(apply, address), kwargs=options)
    thread.start()
    try:
        yield ready.get(timeout=10)
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def raw_socket(kind):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 10_000
        yield socket


@pytest.fixture
def router():
    """A server whose replies the test writes."""
    with raw_socket(zmq.ROUTER) as socket:
        socket.bind(ANY_PORT)
        yield socket


def receive(router):
    *envelope, text = router.recv_multipart()
    return envelope, json.loads(text)


def acknowledge(router, envelope, request):
    router.send_multipart([*envelope, json.dumps({"id": request["id"], "ok": True}).encode()])


def test_patterns_and_beams_arrive_exactly():
    rng = np.random.default_rng(0)
    arrays = [np.exp(7j * rng.random(shape)) for shape in (256, (3, 8, 4), (3, 4, 2))]
    applied = []
    with server(applied.append) as address, ZmqRis(address) as surface:
        surface.apply(RisSetting(*arrays))
        surface.apply(RisSetting([1, -1]))
    assert all(map(np.array_equal, vars(applied[0]).values(), arrays))
    assert applied[1].precoder is None and applied[1].combiner is None


def test_a_lost_reply_brings_the_documented_request_again(router, background):
    with ZmqRis(router.last_endpoint.decode(), timeout_s=0.1, retries=100) as surface:
        applying = background(surface.apply, RisSetting([1, -1j], precoder=[[[1], [1j]]]))
        _, first = receive(router)
        envelope, second = receive(router)
        acknowledge(router, envelope, second)
        applying.result()
    assert first == second
    assert first == {
        "version": 1,
        "id": first["id"],
        "ris": {"real": [1, 0], "imag": [0, -1]},
        "precoder": {"real": [[[1], [0]]], "imag": [[[0], [1]]]},
    }


def test_a_late_reply_is_not_taken_for_the_next(router):
    with ZmqRis(router.last_endpoint.decode(), timeout_s=0.3, retries=0) as surface:
        with pytest.raises(SurfaceError, match="no answer"):
            surface.apply(RisSetting([1]))
        acknowledge(router, *receive(router))
        with pytest.raises(SurfaceError, match="no answer"):
            surface.apply(RisSetting([-1]))


def test_a_slow_server_applies_each_setting_once_and_in_order():
    release, applied = Event(), []

    def apply(setting):
        release.wait(10)
        applied.append(setting.ris[0])

    with server(apply) as address, ZmqRis(address, timeout_s=0.1) as surface:
        for value in (1, 2):
            with pytest.raises(SurfaceError, match="attempt 3 of 3"):
                surface.apply(RisSetting([value]))
        release.set()
        surface.retries = 100
        surface.apply(RisSetting([3]))
    assert applied == [1, 2, 3]


def test_a_restarted_server_gets_no_stale_setting(tmp_path):
    address, applied = f"ipc://{tmp_path}/ris", []
    surface = ZmqRis(address, timeout_s=0.2)
    with server(applied.append, address):
        surface.apply(RisSetting([1]))
    with pytest.raises(SurfaceError, match="no answer"):
        surface.apply(RisSetting([2]))
    with server(applied.append, address):
        surface.retries = 100
        surface.apply(RisSetting([3]))
    surface.close()
    assert [setting.ris[0] for setting in applied] == [1, 3]


def test_open_fails_without_a_server(tmp_path):
    with pytest.raises(SurfaceError, match="check that it is running"):
        ZmqRis(f"ipc://{tmp_path}/ris", timeout_s=0.05).open()


def test_a_refusal_is_passed_on_and_not_retried():
    calls = []

    def apply(setting):
        calls.append(setting)
        raise ValueError("the amplifier\nis too hot")

    with server(apply) as address, ZmqRis(address) as surface:
        with pytest.raises(SurfaceError, match=r"refused the setting: .*amplifier is too hot"):
            surface.apply(RisSetting([1]))
        assert len(calls) == 1


@pytest.mark.parametrize("reply", [b"OK", b"[1]", b'{"ok": true}', b"\xff"])
def test_a_malformed_reply_is_no_acknowledgement(router, background, reply):
    with ZmqRis(router.last_endpoint.decode(), timeout_s=10) as surface:
        applying = background(surface.apply, RisSetting([1]))
        router.send_multipart([*receive(router)[0], reply])
        with pytest.raises(SurfaceError, match="not a JSON object"):
            applying.result()


def test_another_thread_cuts_a_wait_short(router, background):
    stop = Event()
    with ZmqRis(router.last_endpoint.decode(), timeout_s=60) as surface:
        applying = background(surface.apply, RisSetting([1]), stop)
        receive(router)
        stop.set()
        with pytest.raises(SurfaceError, match="told to stop"):
            applying.result(timeout=10)


def test_the_server_outlives_bad_requests():
    applied = []
    with server(applied.append) as address, raw_socket(zmq.REQ) as client:
        client.connect(address)
        for text in (b"hello", b'{"version": 2, "id": 1}', b'{"version": 1, "id": 2, "ris": 5}'):
            client.send(text)
            assert client.recv_json()["ok"] is False
        client.send_json({"version": 1, "id": 3, "ris": {"real": [1], "imag": [0]}})
        assert client.recv_json() == {"id": 3, "ok": True}
        with pytest.raises(InputError, match="cannot listen"):
            serve_settings(applied.append, address)
    assert len(applied) == 1
