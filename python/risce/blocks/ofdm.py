"""The OFDM modulator and demodulator, made of GNU Radio's own blocks.

Both are unitary, so a tone's noise variance is a sample's. Symbols hold the lowest tone first.
"""

import math

from gnuradio import blocks, digital, fft, gr

from ..link import LinkConfig
from ..model import checks
from ._support.base import checked_config
from ._support.composite import Composite


class ofdm_modulator(Composite):
    """An inverse FFT and a cyclic prefix on each of the base station's RF chains.

    Args:
        config: The link.
        amplitude: Scales the samples, which a radio needs within ±1.

    Example:
        >>> block = ofdm_modulator(LinkConfig(), amplitude=0.2)
    """

    def __init__(self, config: LinkConfig, *, amplitude: float = 1.0) -> None:
        n_tones, n_chains = checked_config(config).n_tones, config.n_rf_bs
        super().__init__((n_chains, n_tones), (n_chains, 1))
        window = [checks.positive("amplitude", amplitude) / math.sqrt(n_tones)] * n_tones
        for chain in range(n_chains):
            inverse = fft.fft_vcc(n_tones, False, window, True)
            prefixer = digital.ofdm_cyclic_prefixer(n_tones, [config.prefix], 0, "")
            self._buffers.add(inverse, n_tones)
            self._buffers.add(prefixer)
            self.connect((self, chain), inverse, prefixer, (self, chain))


class ofdm_demodulator(Composite):
    """Removes the prefix and takes the FFT on each of the user's RF chains.

    The input must be whole symbols, as the synchronizer gives them.

    Args:
        config: The link.

    Example:
        >>> block = ofdm_demodulator(LinkConfig())
    """

    def __init__(self, config: LinkConfig) -> None:
        n_tones, n_chains = checked_config(config).n_tones, config.n_rf_ue
        super().__init__((n_chains, 1), (n_chains, n_tones))
        for chain in range(n_chains):
            parts = _demodulating_blocks(config)
            for part in parts:
                self._buffers.add(part, n_tones)
            self.connect((self, chain), *parts, (self, chain))


def _demodulating_blocks(config: LinkConfig) -> list[gr.basic_block]:
    """The blocks of one chain, in order."""
    n_tones, length = config.n_tones, config.numerology.symbol_length
    to_symbols = blocks.stream_to_vector(gr.sizeof_gr_complex, length)
    # Unlike keep_m_in_n, this maps item to item, so a tag stays on its symbol. It copies in runs.
    run = math.gcd(n_tones, length)
    kept = [(0, index) for index in range(config.prefix // run, length // run)]
    without_prefix = blocks.vector_map(run * gr.sizeof_gr_complex, [length // run], [kept])
    forward = fft.fft_vcc(n_tones, True, [1 / math.sqrt(n_tones)] * n_tones, True)
    return [to_symbols, without_prefix, forward]
