"""A few hundred airs with their whole fields, against which evidence is weighed exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, Rows
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.refined.antennas import AntennaBand, BandLevels, LevelGrid
from ductwatch.solver.refined.atlas import blank_entries, places_of, unpack
from ductwatch.solver.refined.fields import ZONE_STEPS, Paths, fields_at_mast
from ductwatch.solver.refined.prior import Airs, m_units
from ductwatch.solver.refined.shapes import Shapes, read_shapes
from ductwatch.solver.refined.tuning import Tuning

_CALIBRATED_RANK = 8  # of 30 metres of array at 3 GHz, to which the tuned constants refer
_NEGLIGIBLE_POWER = 2e-4  # in a direction, for the average air
_MAGNITUDE_STRIDE = 5  # through the typical airs, since each takes a matrix of the elements
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class ReducedBand:
    """One array at one frequency, in the few directions that fields over the sea can take."""

    paths: Paths
    heights_m: tuple[float, ...]
    tuning: Tuning
    basis: Floats = field(compare=False)  # (elements, functions)
    directions: Floats = field(compare=False)  # (elements, directions), orthonormal
    phased: bool = True  # if not, what it hears is the field's magnitude

    @classmethod
    def of(
        cls, paths: Paths, heights_m: Floats, tuning: Tuning, typical: Floats, *, phased: bool
    ) -> Self:
        """With the directions that the `typical` packed covariances fill."""
        basis = paths.basis_at(heights_m)
        if phased:
            mean = basis @ unpack(typical.mean(axis=0)).real @ basis.T
        else:
            mean = _of_magnitudes(basis, typical[::_MAGNITUDE_STRIDE]).mean(axis=0, dtype=float)
        powers, directions = np.linalg.eigh(mean)
        filled = directions[:, powers > _NEGLIGIBLE_POWER * powers.sum()]
        return cls(paths, tuple(heights_m.tolist()), tuning, basis, filled, phased)

    def __hash__(self) -> int:
        return hash(self.paths.frequency_hz)  # it keys many tables, and all its fields take long

    @cached_property
    def sampling(self) -> Floats:
        """(directions, functions)."""
        return (self.directions.T @ self.basis).astype(np.float32)

    @property
    def rank(self) -> int:
        return int(self.directions.shape[1])

    @property
    def bytes_per_air(self) -> int:
        return 8 * len(self.paths.steps) * len(self.paths.sources_m) * self.rank

    @property
    def level_grid(self) -> LevelGrid:
        places = places_of(self.paths)
        return LevelGrid(places.knot_ranges_m, places.knot_heights_m, ())

    def solve(self, airs: Airs, table: Floats) -> "BandFields":
        return BandFields.of(self, airs, table)

    @property
    def cooling(self) -> float:
        cooling = min(_CALIBRATED_RANK / self.rank, 1) ** self.tuning.rank_tempering_power
        return float(cooling if self.phased else cooling * self.tuning.magnitude_weight)

    @property
    def charged(self) -> float:
        """The share of a covariance's volume that counts against it."""
        return 1 - self.tuning.forgiven_directions / max(self.rank, _CALIBRATED_RANK)

    def disturbance(self, noise_share: float) -> float:
        """Noise and model error in these directions, as a share of the field."""
        noise = noise_share / (1 - min(noise_share, 0.9)) * self.rank / len(self.heights_m)
        return noise + self.tuning.model_error_share * max(self.rank / _CALIBRATED_RANK, 1) ** 2

    def heard(self, covariances: Floats) -> Floats:
        """Packed covariances, from the atlas's functions to these directions."""
        if self.phased:
            return np.asarray(self.sampling @ covariances @ self.sampling.T)
        directions = self.directions.astype(np.float32)
        return np.asarray(directions.T @ _of_magnitudes(self.basis, covariances) @ directions)

    def along(self, fields: Complexes, shapes: Complexes) -> Complexes:
        """Fields (..., places, functions) as heard along `shapes` in these directions."""
        if self.phased:
            return np.asarray(fields @ (self.sampling.T @ shapes))
        magnitudes = np.abs(fields @ self.basis.T.astype(np.complex64))
        return np.asarray(magnitudes @ (self.directions.astype(np.float32) @ shapes.real), "c8")

    def spectra(self, covariances: Floats) -> tuple[Floats, Complexes]:
        """The eigenvalues, which sum to one, and eigenvectors of covariances at this array."""
        heard = self.heard(covariances)
        powers, shapes = np.linalg.eigh(unpack(heard) if self.phased else heard)
        powers = np.maximum(powers, 0)
        return powers / (powers.sum(axis=-1, keepdims=True) + _TINY), shapes

    def gain_db(self, covariances: Floats) -> Floats:
        """What the array hears beyond the mean up the mast, for covariances of unit trace."""
        sampling = self.sampling if self.phased else self.basis.astype(np.float32)
        heard = np.einsum("aij,ij->a", covariances, sampling.T @ sampling) + _TINY
        return np.asarray(10 * np.log10(heard * len(self.paths.nodes_m) / len(self.heights_m)))


def _of_magnitudes(basis: Floats, covariances: Floats) -> Floats:
    """The mean products of a Gaussian field's magnitudes at the elements, to within 1 %."""
    packed = basis.astype(np.float32) @ covariances @ basis.T.astype(np.float32)
    rms = np.sqrt(np.maximum(np.einsum("...ii->...i", packed), 1e-15))
    products = rms[..., :, None] * rms[..., None, :]
    shared = (np.square(packed) + np.square(packed.swapaxes(-1, -2))) / (2 * products)
    return np.asarray(np.float32(np.pi / 4) * products + np.float32(1 - np.pi / 4) * shared)


@dataclass(frozen=True)
class BandFields(Rows):
    """What one array hears of each air."""

    audible: Floats  # (airs, zones): the chance that a source which is heard lies there
    powers: Floats  # (airs, zones, directions): the covariance's eigenvalues
    shapes: Complexes  # (airs, zones, directions, directions): its eigenvectors, conjugated
    fields: Complexes  # (airs, zones, steps, source heights, directions), along those eigenvectors
    scattered: Floats  # (airs, zones): the power that comes beside those fields
    levels_db: Floats  # (airs, knots)

    @classmethod
    def of(cls, band: ReducedBand, airs: Airs, table: Floats) -> Self:
        paths, places, tuning = band.paths, places_of(band.paths), band.tuning
        zones = len(airs), len(places.zone_shares)
        away = np.abs(np.subtract.outer(*[np.arange(zones[1])] * 2))
        mixing = (away == 0) + tuning.neighbour_share * (away == 1)
        mixing = (mixing + tuning.anywhere_share * places.zone_shares).astype(np.float32)
        fields = np.empty((*zones, ZONE_STEPS, len(paths.sources_m), band.rank), np.complex64)
        audible, powers = np.empty(zones, np.float32), np.empty((*zones, band.rank), np.float32)
        shapes = np.empty((*zones, band.rank, band.rank), np.complex64)
        levels_db = blank_entries(paths, 1).levels_db.repeat(len(airs), axis=0)

        def take(rows: Integers, part: Complexes) -> None:
            covariances, own_db = places.summarise(part, airs.scatter_db[rows])
            levels_db[rows] = own_db + band.gain_db(places.anywhere(covariances))[:, None]
            traces = np.einsum("azii->az", covariances)
            audible[rows] = traces * places.zone_shares / (traces @ places.zone_shares)[:, None]
            mixed = (mixing / traces[:, None, :]) @ covariances.reshape(*traces.shape, -1)
            powers[rows], vectors = band.spectra(mixed.reshape(covariances.shape))
            shapes[rows] = vectors.conj()
            part = part.reshape(*traces.shape, -1, paths.functions)
            fields[rows] = band.along(part, shapes[rows]).reshape(-1, *fields.shape[1:])

        fields_at_mast(paths, airs, table, take)
        scattered = places.scattered(airs.scatter_db).reshape(*zones, -1).mean(axis=2)
        scattered *= len(band.heights_m) / len(paths.nodes_m)
        return cls(audible, powers, shapes, fields, scattered, levels_db)


RadioBand = ReducedBand | AntennaBand


@dataclass(frozen=True)
class Ensemble:
    """One row for each air."""

    airs: Airs
    m_units: Floats
    shapes: Shapes
    bands: dict[RadioBand, BandFields | BandLevels]

    @classmethod
    def of(cls, airs: Airs, paper: Trilinear, bands: Sequence[RadioBand] = ()) -> Self:
        table = m_units(airs, paper)
        return cls(airs, table, read_shapes(airs, table, paper), {}).heard_in(bands)

    def heard_in(self, bands: Sequence[RadioBand]) -> Self:
        """It solves only for the bands that it lacks."""
        heard = {b: self.bands.get(b) or b.solve(self.airs, self.m_units) for b in bands}
        return replace(self, bands=heard)

    def __getitem__(self, rows: Integers | Flags) -> Self:
        heard = {band: own[rows] for band, own in self.bands.items()}
        return type(self)(self.airs[rows], self.m_units[rows], self.shapes[rows], heard)

    def overwritten(self, rows: Integers, other: Self) -> Self:
        """With the other's airs in these rows. It spoils this one, since fields are too large to
        copy."""
        self.m_units[rows] = other.m_units
        self.shapes.put(rows, other.shapes)
        for band, heard in self.bands.items():
            Rows.put(heard, rows, other.bands[band])
        airs = self.airs[np.arange(len(self.airs))]  # a copy, without what was read off it
        airs.put(rows, other.airs)
        return replace(self, airs=airs)
