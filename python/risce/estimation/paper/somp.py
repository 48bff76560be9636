"""Simultaneous orthogonal matching pursuit on a grid whose dictionary is far too large to store."""

import math

import numpy as np

from ...model import InputError
from ...model.arrays import steering
from ...model.checks import ComplexArray, RealArray
from ..sounding.paths import BS, UE
from ..sounding.sounding import Sounding
from .tensors import ROUNDING_FLOOR, leading_vectors

MAX_TABLE_ENTRIES = 1 << 24
_STARTS = 4
_FALSE_ALARM = 1e-3
# Where a plan has a null, a correlation is one rounding error divided by another.
_LEAST_NORM = 1e-9


class Somp:
    """Each tone is one measurement vector, and an atom is a(ris_y, ris_z) ⊗ b(bs, ue).

    A step takes the atom with the most energy Σ_p |⟨atom, residual_p⟩|²/‖atom‖², then fits all
    atoms so far to each tone. At the end, each atom's coefficients over the tones give its delay.
    """

    def __init__(self, sounding: Sounding, n_points: int) -> None:
        points = [n_points if visible else 1 for visible in sounding.resolution.visible]
        self._ris = _Plane(
            sounding.patterns.reshape(-1, *sounding.plan.ris_shape), None, points[1:3]
        )
        # The model conjugates the base station's response, which negates its angle.
        self._link = _Plane(sounding.weights[BS], sounding.weights[UE], points[3:5])
        delays = sounding.delays
        self._delays = delays.window[0] + delays.n_cells * np.arange(points[0]) / points[0]
        self._tones = np.exp(1j * np.outer(self._delays, delays.rate))
        self._axis = delays
        self._n_free = sounding.n_samples // sounding.shape[0]
        # A Gamma(P) variable passes P + √(2Px) + x with a chance of under exp(−x).
        level, n_tones = math.log(math.prod(points[1:]) / _FALSE_ALARM), sounding.shape[0]
        self._noise_peak = 1 + (math.sqrt(2 * n_tones * level) + level) / n_tones

    def pursue(self, tensor: ComplexArray, n_steps: int, stop_at_noise: bool) -> RealArray:
        """The geometry [U, 5] of up to `n_steps` paths in `tensor` [Q, T·Ns, P]."""
        measured = tensor.reshape(-1, tensor.shape[2])
        residual, coefficients = measured, measured[:0]
        angles: list[tuple[float, ...]] = []
        atoms: list[ComplexArray] = []
        while len(atoms) < n_steps and (left := np.vdot(residual, residual).real) > ROUNDING_FLOOR:
            energy, ris, link = self._best_atom(residual.reshape(tensor.shape))
            noise = (left - energy) / max(self._n_free - len(atoms) - 1, 1)
            if stop_at_noise and energy < self._noise_peak * noise:
                break
            minus_bs, ue = self._link.angles(link)
            angles.append((*self._ris.angles(ris), -minus_bs, ue))
            atoms.append(np.kron(self._ris.atom(ris), self._link.atom(link)))
            chosen = np.transpose(atoms)
            coefficients = np.linalg.lstsq(chosen, measured, rcond=None)[0]
            residual = measured - chosen @ coefficients
        delay = self._delays[np.abs(self._tones.conj() @ coefficients.T).argmax(axis=0)]
        return np.column_stack([delay, np.reshape(angles, (-1, 4))])

    def _best_atom(self, residual: ComplexArray) -> tuple[float, int, int]:
        """The energy and both indices of the best atom found.

        The planes are searched in turn, each in full, until neither moves. That starts from the
        strongest component at each of a few delays, since delays tell the paths apart best.
        """
        by_tone = residual.transpose(2, 0, 1)
        delays = self._axis.strongest(self._axis.profile(by_tone.astype(np.complex64)), _STARTS)
        best, seen = (-1.0, 0, 0), set()
        for delay in delays:
            slab = residual @ np.exp(-1j * delay * self._axis.rate)
            beam = leading_vectors(slab.T, 1)[:, 0]
            while (ris := self._ris.best(beam.conj() @ residual)[1]) not in seen:
                seen.add(ris)
                energy, link = self._link.best(
                    np.tensordot(self._ris.atom(ris).conj(), residual, 1)
                )
                best, beam = max(best, (energy, ris, link)), self._link.atom(link)
        return best


class _Plane:
    """The atoms of one factor on a grid of two angles: atom[i] = Σ_mn w[i, m, n]·e^{j(mx + ny)}.

    The weights w are `first`, or the outer products of the rows of `first` and `second`. Along
    an axis of N elements an energy is a trigonometric polynomial of degree N − 1. So atoms are
    kept at only 2N − 1 angles, and the energies between those follow by exact interpolation.
    """

    def __init__(self, first: ComplexArray, second: ComplexArray | None, points: list[int]) -> None:
        self._first, self._second = first, second
        self._sizes = first.shape[1:] if second is None else (first.shape[1], second.shape[1])
        self._grids = [_circle(count) for count in points]
        kept = [
            _circle(min(2 * n - 1, count)) for n, count in zip(self._sizes, points, strict=True)
        ]
        if len(first) * len(kept[0]) * len(kept[1]) > MAX_TABLE_ENTRIES:
            raise InputError(
                "the plan is too large for somp: lower somp_grid, or use the method ml"
            )
        self._shape = len(kept[0]), len(kept[1])
        self._spread = [_interpolator(*pair) for pair in zip(kept, self._grids, strict=True)]
        self._table = self._atoms(*kept).reshape(len(first), -1)
        norm = self._on_grid(np.sum(np.abs(self._table) ** 2, axis=0))
        self._weight = 1 / np.maximum(norm, _LEAST_NORM * norm.max() or 1.0)

    def best(self, vectors: ComplexArray) -> tuple[float, int]:
        """The most energy that a unit atom takes from the columns of `vectors`, and its index."""
        if vectors.shape[1] > len(vectors):
            # A square root of the Gram matrix gives the same energies with fewer columns.
            vectors = np.linalg.qr(vectors.T)[1].T
        products = (self._table.T @ vectors.conj()).view(float)
        energy = self._on_grid(np.einsum("gp,gp->g", products, products))
        energy *= self._weight
        index = int(energy.argmax())
        return float(energy.flat[index]), index

    def angles(self, index: int) -> tuple[float, float]:
        row, column = divmod(index, len(self._grids[1]))
        return self._grids[0][row], self._grids[1][column]

    def atom(self, index: int) -> ComplexArray:
        """Of unit norm."""
        atom = self._atoms(*np.reshape(self.angles(index), (2, 1))).ravel()
        return atom / (np.linalg.norm(atom) or 1.0)

    def _atoms(self, x: RealArray, y: RealArray) -> ComplexArray:
        along_x, along_y = steering(self._sizes[0], x), steering(self._sizes[1], y)
        if self._second is None:
            return along_x.T @ self._first @ along_y
        return (self._first @ along_x)[:, :, None] * (self._second @ along_y)[:, None]

    def _on_grid(self, energy: RealArray) -> RealArray:
        return self._spread[0] @ energy.reshape(self._shape) @ self._spread[1].T


def _circle(n_points: int) -> RealArray:
    return 2 * np.pi * np.arange(n_points) / n_points


def _interpolator(known: RealArray, wanted: RealArray) -> RealArray:
    """Dirichlet's kernel [wanted, known], for an odd number of known angles or the same ones."""
    if len(known) == len(wanted):
        return np.eye(len(known))
    turns = (np.subtract.outer(wanted, known) / (2 * np.pi) + 0.5) % 1 - 0.5
    return np.sinc(len(known) * turns) / np.sinc(turns)
