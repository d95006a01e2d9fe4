"""A few hundred airs with their whole fields, against which evidence is weighed exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, Rows
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.refined.atlas import blank_entries, places_of, unpack
from ductwatch.solver.refined.fields import ZONE_STEPS, Paths, fields_at_mast
from ductwatch.solver.refined.prior import Airs, m_units
from ductwatch.solver.refined.shapes import Shapes, read_shapes
from ductwatch.solver.refined.tuning import Tuning

_CALIBRATED_RANK = 8  # of 30 metres of array at 3 GHz, to which the tuned constants refer
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class ReducedBand:
    """One array at one frequency, in the few directions that fields over the sea can take."""

    paths: Paths
    heights_m: tuple[float, ...]
    tuning: Tuning
    sampling: Floats = field(compare=False)  # (directions, functions)

    def __hash__(self) -> int:
        return hash(self.paths.frequency_hz)  # it keys many tables, and all its fields take long

    @property
    def rank(self) -> int:
        return len(self.sampling)

    @property
    def bytes_per_air(self) -> int:
        return 8 * len(self.paths.steps) * len(self.paths.sources_m) * self.rank

    @property
    def cooling(self) -> float:
        return float(min(_CALIBRATED_RANK / self.rank, 1) ** self.tuning.rank_tempering_power)

    @property
    def charged(self) -> float:
        """The share of a covariance's volume that counts against it."""
        return 1 - self.tuning.forgiven_directions / max(self.rank, _CALIBRATED_RANK)

    def disturbance(self, noise_share: float) -> float:
        """Noise and model error in these directions, as a share of the field."""
        noise = noise_share / (1 - min(noise_share, 0.9)) * self.rank / len(self.heights_m)
        return noise + self.tuning.model_error_share * (self.rank / _CALIBRATED_RANK) ** 2

    def spectra(self, covariances: Floats) -> tuple[Floats, Complexes]:
        """The eigenvalues, which sum to one, and eigenvectors of covariances at this array."""
        powers, shapes = np.linalg.eigh(unpack(self.sampling @ covariances @ self.sampling.T))
        powers = np.maximum(powers, 0)
        return powers / (powers.sum(axis=-1, keepdims=True) + _TINY), shapes

    def gain_db(self, covariances: Floats) -> Floats:
        """What the array hears beyond the mean up the mast, for covariances of unit trace."""
        heard = np.einsum("aij,ij->a", covariances, self.sampling.T @ self.sampling) + _TINY
        return np.asarray(10 * np.log10(heard * len(self.paths.nodes_m) / len(self.heights_m)))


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
            fields[rows] = (part @ (band.sampling.T @ shapes[rows])).reshape(-1, *fields.shape[1:])

        fields_at_mast(paths, airs, table, take)
        scattered = places.scattered(airs.scatter_db).reshape(*zones, -1).mean(axis=2)
        scattered *= len(band.heights_m) / len(paths.nodes_m)
        return cls(audible, powers, shapes, fields, scattered, levels_db)


@dataclass(frozen=True)
class Ensemble:
    """One row for each air."""

    airs: Airs
    m_units: Floats
    shapes: Shapes
    bands: dict[ReducedBand, BandFields]

    @classmethod
    def of(cls, airs: Airs, paper: Trilinear, bands: Sequence[ReducedBand] = ()) -> Self:
        table = m_units(airs, paper)
        return cls(airs, table, read_shapes(airs, table, paper), {}).heard_in(bands)

    def heard_in(self, bands: Sequence[ReducedBand]) -> Self:
        """It solves only for the bands that it lacks."""
        heard = {b: self.bands.get(b) or BandFields.of(b, self.airs, self.m_units) for b in bands}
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
            heard.put(rows, other.bands[band])
        airs = self.airs[np.arange(len(self.airs))]  # a copy, without what was read off it
        airs.put(rows, other.airs)
        return replace(self, airs=airs)
