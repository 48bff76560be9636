"""Splits an array [K, Nr, Nt, M] into terms of rank one, and finds the plane waves nearest them."""

from collections.abc import Iterator

import numpy as np

from .arrays import Arrays, tone_response, wrap
from .checks import ComplexArray, RealArray
from .numerology import tone_grid_hz
from .paths import Paths
from .terms import Factors, Terms

# Of the array's power. Single precision rounds at about a hundredth of this.
_NEGLIGIBLE = 1e-13
_MOST_PATHS = 64
# Of the strongest term's power: a weaker one is not listed as a path.
_LEAST_PATH = 1e-3
_MOST_STEPS = 4096
_OVERSAMPLING = 8


def terms_of(dense: ComplexArray, tone_hz: RealArray, arrays: Arrays) -> Terms:
    """Terms whose sum is `dense` on `tone_hz`. A few plane waves get a term each."""
    knot_hz, index, counts = np.unique(tone_hz, return_inverse=True, return_counts=True)
    if not np.array_equal(knot_hz, tone_hz):
        dense = np.tensordot(
            (index == np.arange(len(knot_hz))[:, None]) / counts[:, None], dense, 1
        )
    floor = _NEGLIGIBLE * float(np.vdot(dense, dense).real)
    if not floor:
        none = Paths.empty(arrays).factors(knot_hz)
        return Terms(*none[:3], np.zeros(0), knot_hz, none.tone)
    parts = [_split(core, ris, floor) for core, ris in _by_surface(dense, arrays, floor)]
    ris, bs, ue, tone = (np.hstack(each) for each in zip(*parts, strict=True))
    # With its delay taken out, a term changes slowly enough to be interpolated. The many weak
    # terms of a noisy array have no delay of their own.
    strongest = np.argsort(-np.linalg.norm(tone, axis=0))[: 4 * _MOST_PATHS]
    found_s = _delays_s(tone[:, strongest], knot_hz)
    delay_s = np.full(tone.shape[1], found_s[0])
    delay_s[strongest] = found_s
    return Terms(ris, bs, ue, delay_s, knot_hz, tone / tone_response(knot_hz, delay_s))


def nearest_paths(terms: Terms, arrays: Arrays) -> Paths:
    """The plane wave nearest to each of the strongest terms from `terms_of`."""
    power = np.abs(terms.envelope.mean(axis=0)) ** 2
    chosen = np.argsort(-power)[:_MOST_PATHS]
    chosen = chosen[power[chosen] > _LEAST_PATH * power.max(initial=0)]
    if not len(chosen):
        return Paths.empty(arrays)
    ris, bs, ue = (factor[:, chosen] for factor in (terms.ris, terms.bs, terms.ue))
    grid = ris.reshape(*arrays.ris_shape, -1)
    steps = [_phase_steps(each) for each in (grid, grid.swapaxes(0, 1), bs[:, None], ue[:, None])]
    unit = Paths(arrays, np.ones(len(chosen), complex), terms.delay_s[chosen], *steps)
    gain = terms.envelope.mean(axis=0)[chosen] * np.sum(unit.ris_steering().conj() * ris, axis=0)
    gain *= np.sum(unit.bs_steering() * bs.conj(), axis=0)
    gain *= np.sum(unit.ue_steering().conj() * ue, axis=0)
    return Paths(arrays, gain, unit.delay_s, *steps).strongest_first()


def _span(matrix: ComplexArray, floor: float) -> ComplexArray:
    """Orthonormal columns that hold all of the columns of `matrix` but a power of `floor` each."""
    if len(matrix) > matrix.shape[1]:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
        return vectors[:, values**2 > floor]
    power, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    return vectors[:, power > floor]


def _by_surface(
    dense: ComplexArray, arrays: Arrays, floor: float
) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Parts core [K, Nr, Nt, n] @ ris [M, n]ᵀ of `dense`, with orthonormal `ris`."""
    span = _span(dense.reshape(-1, arrays.n_ris).T, floor)
    core, mix = dense @ span.conj(), _to_plane_waves(span, arrays.ris_shape)
    if mix is None:
        yield core, span
        return
    core = core @ np.linalg.inv(mix).T
    for index, wave in enumerate((span @ mix).T):
        yield core[..., index, None], wave[:, None]


def _to_plane_waves(span: ComplexArray, ris_shape: tuple[int, int]) -> ComplexArray | None:
    """The unit columns that mix `span` [M, n] into n plane waves, if it holds such (ESPRIT)."""
    count = span.shape[1]
    if count > min(_MOST_PATHS, len(span) // 2):
        return None
    grid, shift = span.reshape(*ris_shape, count), np.zeros((count, count), complex)
    # The weights only have to keep waves apart that share their angle along one axis.
    for along, weight in ((grid, 1), (grid.swapaxes(0, 1), 0.37 + 0.61j)):
        before, after = along[:-1].reshape(-1, count), along[1:].reshape(-1, count)
        if len(before):
            step = np.linalg.lstsq(before, after, rcond=None)[0]
            if np.linalg.norm(before @ step - after) > 1e-4:
                return None
            shift += weight * step
    mix = np.linalg.eig(shift)[1]
    return mix if np.linalg.cond(mix) < 1e3 else None


def _split(core: ComplexArray, ris: ComplexArray, floor: float) -> Factors:
    """For each pair of the two ends' principal vectors, the SVD over tones and elements."""
    _, n_ue, n_bs, _ = core.shape
    ue = _span(np.moveaxis(core, 1, 0).reshape(n_ue, -1), floor)
    bs = _span(np.moveaxis(core, 2, 0).reshape(n_bs, -1), floor)
    pairs = np.einsum("krtm,ra,tb->abkm", core, ue.conj(), bs.conj(), optimize=True)
    tone, size, on_surface = np.linalg.svd(pairs, full_matrices=False)
    a, b, c = np.nonzero(size**2 > floor / max(size.size, 1) ** 0.5)
    return Factors(
        ris @ on_surface[a, b, c].T, bs[:, b].conj(), ue[:, a], tone[a, b, :, c].T * size[a, b, c]
    )


def _delays_s(tone: ComplexArray, knot_hz: RealArray) -> RealArray:
    """The delay that fits each column of `tone` best, within the first period of the tones."""
    if len(knot_hz) == 1:
        return np.zeros(tone.shape[1])
    grid_hz = max(tone_grid_hz(knot_hz), float(np.ptp(knot_hz)) / _MOST_STEPS)
    places = (knot_hz - knot_hz[0]) / grid_hz
    step = _peaks(tone.conj()[:, None], places)
    # A delay just under 0 must not become one of a whole period.
    margin = 1 / (places[-1] + 1)
    return ((step + margin) % (2 * np.pi) - margin) / (2 * np.pi * grid_hz)


def _phase_steps(values: ComplexArray) -> RealArray:
    return wrap(_peaks(values, np.arange(float(len(values)))))


def _peaks(values: ComplexArray, places: RealArray) -> RealArray:
    """For each u, the x that maximises Σ_j |Σ_n values[n, j, u] · exp(−j·x·places[n])|²."""
    size = _OVERSAMPLING * (round(places[-1]) + 1)
    spread = np.zeros((size, *values.shape[1:]), complex)
    np.add.at(spread, np.round(places).astype(int), values)
    cell = 2 * np.pi / size
    x = cell * np.sum(np.abs(np.fft.fft(spread, axis=0)) ** 2, axis=1).argmax(axis=0)
    moments = (-1j * (places - places.mean())) ** np.arange(3)[:, None]
    for _ in range(4):  # Newton's method.
        turned = values * np.exp(-1j * np.multiply.outer(places, x))[:, None]
        value, slope, bend = np.tensordot(moments, turned, 1)
        first = np.sum(value.conj() * slope, axis=0).real
        second = np.sum(np.abs(slope) ** 2 + value.conj() * bend, axis=0).real
        x = x + np.clip(first / np.where(second < 0, -second, np.inf), -cell, cell)
    return x if len(places) > 1 else np.zeros_like(x)
