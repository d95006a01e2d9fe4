"""Airs, and evidence about them that is made without the pipeline."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from ductwatch.solver.levels.track import Antenna, Cells
from ductwatch.solver.observations.levels import LevelObservation, Sender
from ductwatch.solver.observations.looks import LookObservation
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.refined.atlas import AtlasSpec, Place, build_entries
from ductwatch.solver.refined.evidence import Evidence, Scorer, Term
from ductwatch.solver.refined.fields import Paths, fields_at_mast
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.prior import LATENT_SIZE, AirFamily, Airs, m_units
from ductwatch.solver.refined.sampler import Job
from ductwatch.solver.refined.screen import ArrayAtlas, Screen
from ductwatch.solver.refined.tuning import Tuning

PAPER = Trilinear()
MAST_M = np.linspace(6, 32, 30)


def paths(frequency_hz=3e9):
    return Paths(frequency_hz, 32.0, PAPER, (15e3, 85e3), (5.0, 42.0))


def papers(*parameters):
    latent = np.zeros((len(parameters), LATENT_SIZE))
    latent[:, :3] = ndtri(PAPER.to_unit(parameters))
    return Airs(np.full(len(parameters), AirFamily.PAPER), latent)


def fields(airs, band=None):
    """(airs, ranges, source heights, elements)."""
    band = band or paths()
    parts = dict.fromkeys(range(len(airs)))

    def take(rows, part):
        parts.update(zip(rows.tolist(), part, strict=True))

    fields_at_mast(band, airs, m_units(airs, PAPER), take)
    return np.array(list(parts.values())) @ band.basis_at(MAST_M).T


def field(airs, range_m, height_m, band=None):
    band = band or paths()
    return (
        band.source_weights(height_m) @ fields(airs, band)[0, band.ranges_m.searchsorted(range_m)]
    )


@cache
def atlas():
    spec = AtlasSpec(paths(), fine=False)
    return ArrayAtlas(spec, build_entries(spec, 0, len(spec.airs)), MAST_M, Tuning())


def look(heard, place=None, noise_share=0.01):
    band = atlas().band
    directions = np.linalg.lstsq(band.sampling.T, band.paths.basis_at(MAST_M).T)[0]
    reduced = (directions @ heard / np.linalg.norm(heard)).astype(np.complex64)
    return LookObservation(band, reduced[None], np.ones((1, 1)), noise_share, place or Place())


def level(factor_db, range_m, height_m, heard=True):
    """On the array, of a source of known power."""
    tables = (np.array([[each]]) for each in (factor_db, 4.0, heard))
    cells = Cells((Antenna("array", np.nan),), np.array([range_m]), *tables)
    return LevelObservation(atlas().band, cells, Sender((height_m, height_m), 3.0, 0.1))


def evidence(observations, weight=0.5, prior=None):
    terms = [Term(each, number, weight) for number, each in enumerate(observations)]
    return Evidence(terms, prior or Prior(), Tuning())


def job(known, **changes):
    screen = Screen.of([atlas()], known.prior)
    return Job(known, screen.log_prior, Scorer(screen).tally(known).total(), **changes)
