import queue
import threading
from gnuradio import risce


def set_hardware(setting):
    print("pattern:", setting.ris)  # return only when the hardware has settled


# A controller of its own needs only: risce.serve_settings(set_hardware)
stop, bound = threading.Event(), queue.Queue()
threading.Thread(
    target=risce.serve_settings,
    args=(set_hardware, "tcp://127.0.0.1:*"),
    kwargs={"stop": stop, "on_ready": bound.put},
    daemon=True,
).start()
with risce.ZmqRis(bound.get()) as surface:
    surface.apply(risce.RisSetting([1, 1j, -1, -1j]))
stop.set()
