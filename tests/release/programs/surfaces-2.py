from concurrent.futures import ThreadPoolExecutor, wait
import numpy as np
from gnuradio import risce


class VendorRis(risce.RisDriver):
    """A surface behind a vendor's blocking function."""

    def __init__(self, set_degrees):
        super().__init__("vendor's RIS", timeout_s=1.0, retries=0)
        self.set_degrees, self.worker = set_degrees, None

    def encode(self, setting):
        return np.angle(setting.ris, deg=True)

    def connect(self, waits):
        self.worker = self.worker or ThreadPoolExecutor(1)  # one thread keeps calls in order

    def send(self, message, waits):
        call = self.worker.submit(self.set_degrees, message)
        for wait_s in waits:
            if wait([call], wait_s).done:
                return call.result()

    def close(self):
        if self.worker:
            self.worker.shutdown(wait=False, cancel_futures=True)
            self.worker = None


with VendorRis(print) as surface:
    surface.apply(risce.RisSetting([1, 1j]))
