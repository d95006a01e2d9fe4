"""Updates that carry a profile, for what draws one."""

import numpy as np

from ductwatch.solver.profiles import Trilinear
from tests.adapters.specimens import a_duct, an_update

HEIGHT_M = np.linspace(0, 60, 121)


def a_profile(deficit_m_units=28.0, band=True):
    m_units = Trilinear().m_units([12.0, 14.0, deficit_m_units], HEIGHT_M)
    table = {"height_m": HEIGHT_M, "m_units": m_units}
    if band:
        spread = np.minimum(HEIGHT_M / 10, 2.5)
        table |= {"low": m_units - spread, "high": m_units + spread}
    return {name: values.tolist() for name, values in table.items()}


def an_estimate(**changes):
    duct = a_duct(interval={"base_m": [11.0, 13.5], "top_m": [24.5, 27.0]})
    return an_update(**{"duct": duct, "profile": a_profile()} | changes)
