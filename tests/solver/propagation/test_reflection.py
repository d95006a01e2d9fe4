import numpy as np

from ductwatch.solver.profiles import standard_atmosphere
from ductwatch.solver.propagation.parabolic import Antenna, propagate, uniform
from ductwatch.solver.propagation.reflection import two_ray_iq


def test_two_rays_agree_with_the_parabolic_solver_at_three_kilometres():
    height_m = np.arange(1.0, 31.0)
    antenna = Antenna(6.0, beamwidth_deg=30)
    solved = propagate(uniform(standard_atmosphere), 3e9, [antenna], [3e3]).iq(height_m)[0]
    rays = two_ray_iq(3e9, 6.0, 3e3, height_m)
    factor = np.vdot(rays, solved) / np.vdot(rays, rays)
    assert np.linalg.norm(factor * rays - solved) < 0.01 * np.linalg.norm(solved)
