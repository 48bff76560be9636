"""What a beamformer returns."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from . import checks
from .arrays import Arrays
from .checks import ComplexArray, InputError, RealArray


@dataclass(frozen=True, eq=False)
class Weights:
    """The surface's pattern and both ends' hybrid weights on K tones.

    Tone k sends f_rf·f_bb[k]·s and receives (w_rf·w_bb[k])ᴴ·r.

    Args:
        ris: [M], the pattern.
        f_rf: [Nt, Rt], the analog precoder.
        f_bb: [K, Rt, Ns], the digital precoder on each tone.
        w_rf: [Nr, Rr], the analog combiner.
        w_bb: [K, Rr, Ns], the digital combiner on each tone.
        tone_hz: [K], the tones' offsets from the carrier.

    Example:
        >>> pattern_alone = Weights([1, -1], [[1]], [[[1]]], [[1]], [[[1]]], [0.0])
    """

    ris: ComplexArray
    f_rf: ComplexArray
    f_bb: ComplexArray
    w_rf: ComplexArray
    w_bb: ComplexArray
    tone_hz: RealArray

    def __post_init__(self) -> None:
        tone_hz = checks.array("tone_hz", self.tone_hz, float, ("K",))
        f_rf = checks.array("f_rf", self.f_rf, complex, ("Nt", "Rt"))
        w_rf = checks.array("w_rf", self.w_rf, complex, ("Nr", "Rr"))
        f_bb = checks.array("f_bb", self.f_bb, complex, (len(tone_hz), f_rf.shape[1], "Ns"))
        shape = (len(tone_hz), w_rf.shape[1], f_bb.shape[2])
        checks.settle(
            self,
            ris=checks.array("ris", self.ris, complex, ("M",)),
            f_rf=f_rf,
            f_bb=f_bb,
            w_rf=w_rf,
            w_bb=checks.array("w_bb", self.w_bb, complex, shape),
            tone_hz=tone_hz,
        )

    def check_fits(self, arrays: Arrays) -> None:
        """Raise `InputError` if these weights are for arrays of other sizes."""
        made_for = (len(self.f_rf), len(self.w_rf), len(self.ris))
        if made_for != (arrays.n_bs, arrays.n_ue, arrays.n_ris):
            raise InputError(
                "the weights are for {} and {} antennas and {} elements, ".format(*made_for)
                + f"but the channel has {arrays.n_bs}, {arrays.n_ue} and {arrays.n_ris}"
            )


def unchecked_weights(*arrays: NDArray[Any]) -> Weights:
    """From new arrays that fit each other. A live link cannot spare the copies and checks."""
    weights = object.__new__(Weights)
    for array in arrays:
        array.setflags(write=False)
    vars(weights).update(zip(Weights.__dataclass_fields__, arrays, strict=True))
    return weights
