"""What a source's known range and height add: the phases between its modes.

A part of the covariance is given to the one field that the geometry predicts. That changes it by
rank one, so the atlas's inverses still serve.
"""

from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, power
from ductwatch.solver.physics import M_UNIT, wavenumber_per_m
from ductwatch.solver.refined.atlas import unpack
from ductwatch.solver.refined.likelihood import DEGREES_OF_FREEDOM, ArrayAtlas
from ductwatch.solver.refined.posterior import Points

# From our own draws: these halve the error, and keep intervals honest on a rolling ship too.
_COHERENT_SHARE = 0.75
_DOUBT = 0.2  # that the air is uniform enough for the phases to mean anything
_SHAPE_ERROR_SHARE = 0.3  # the modes' shapes are those of the cell's centre, however clean a look
_TRUST = 0.65  # phases suffer more from what the motion sensor leaves than powers do
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class Located:
    """A look whose source's place is known."""

    atlas: ArrayAtlas
    field: Complexes
    noise_share: float
    weight: float
    frequency_hz: float
    range_m: float
    source_height_m: float


def matched_gain(
    points: Points, looks: list[Located], range_error_m: float, height_error_m: float
) -> Floats:
    """The log-likelihood that the looks' geometry adds at each point, (cells, points)."""
    total = np.zeros(points.offsets.shape[:2])
    for atlas in {look.atlas: None for look in looks}:
        modes = atlas.entries.modes[points.rows]
        table = atlas.entries.eigenvalues[points.rows]
        axes = points.offsets.shape[-1]
        # Only phases are carried between the points. Leakage is too far from linear.
        shifts = points.offsets.astype(np.float32) @ table[:, 2 : 2 + axes].real
        shapes = modes.reshape(-1, modes.shape[-1]) @ atlas.sampling.T.astype(np.complex64)
        shapes = shapes.reshape(*modes.shape[:2], -1)
        for look in looks:
            if look.atlas is atlas:
                predicted, blur = _predict(look, modes, table, shifts, shapes)
                blurred = range_error_m**2 * blur[0] + height_error_m**2 * blur[1]
                share = (_COHERENT_SHARE * np.exp(-blurred)).astype(np.float32)
                ratio = np.exp(np.minimum(_log_ratio(look, points, predicted, share), 60))
                total += _TRUST * look.weight * np.log(_DOUBT + (1 - _DOUBT) * ratio)
    return total


def _predict(
    look: Located, modes: Complexes, table: Complexes, shifts: Floats, shapes: Complexes
) -> tuple[Complexes, tuple[Floats, Floats]]:
    """Unit fields at the points, and each cell's phase variance for a metre of range and height."""
    spec = look.atlas.spec
    wavenumber = wavenumber_per_m(look.frequency_hz)
    radians_per_m_unit = wavenumber * M_UNIT * look.range_m
    detuning = np.float32(np.log(look.frequency_hz / spec.frequency_hz))
    eigenvalues = table[:, 0] + detuning * table[:, 1].real
    excitation = modes @ spec.basis_at(np.array([look.source_height_m]))[0].astype(np.complex64)
    amplitudes = excitation * np.exp(1j * np.float32(radians_per_m_unit) * eigenvalues)
    phases = np.float32(radians_per_m_unit) * shifts
    fields = (amplitudes[:, None, :] * (np.cos(phases) + 1j * np.sin(phases))) @ shapes
    fields /= np.sqrt(power(fields).sum(axis=-1, keepdims=True) + _TINY)

    shares = power(amplitudes) * power(shapes).sum(axis=-1)
    shares /= shares.sum(axis=-1, keepdims=True) + _TINY
    spread = eigenvalues.real - (shares * eigenvalues.real).sum(axis=-1, keepdims=True)
    by_range = (wavenumber * M_UNIT) ** 2 * (shares * spread**2).sum(axis=-1)
    # A mode's derivative in log frequency is twice its mean square vertical wavenumber, in M-units.
    by_height = M_UNIT * wavenumber**2 * (shares * np.abs(table[:, 1].real)).sum(axis=-1)
    return fields, (by_range, by_height)


def _log_ratio(look: Located, points: Points, predicted: Complexes, share: Floats) -> Floats:
    """Of the likelihood with `share` of the covariance given to the prediction, to that without."""
    atlas = look.atlas
    # Scaling the covariance down scales its noise too, so start from a table with more.
    level = atlas.level(max(look.noise_share, _SHAPE_ERROR_SHARE), 1 / (1 - _COHERENT_SHARE))
    precision = unpack(atlas.precisions[level, points.rows].reshape(-1, atlas.rank, atlas.rank))
    field = atlas.reduce(look.field)
    whitened = precision @ field
    distance = (whitened @ field.conj()).real[:, None]
    overlap = power((predicted @ whitened.conj()[:, :, None])[..., 0])
    length = ((predicted.conj() @ precision) * predicted).sum(axis=-1).real
    odds = (share / (1 - share))[:, None]
    closer = np.maximum(distance - odds * overlap / (1 + odds * length), 0) * (1 + odds)
    fit = np.log((DEGREES_OF_FREEDOM + distance) / (DEGREES_OF_FREEDOM + closer))
    volume = np.log1p(odds * length) - atlas.rank * np.log1p(odds)
    return np.asarray((DEGREES_OF_FREEDOM + atlas.rank) * fit - volume)
