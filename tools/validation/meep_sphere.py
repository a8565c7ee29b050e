"""Run by the Python that has Meep: the field beside a dielectric sphere, in a plane wave along x.

Lengths are in nm. The light is polarised along z, and its wavelength is so long that the field is
nearly static. Usage: meep_sphere.py FOLDER
"""

import sys

import meep as mp

RADIUS, HEIGHT, EPSILON, RESOLUTION, FREQUENCY = 2.0, 3.5, 4.0, 3, 1 / 80

for name, epsilon in (("empty", 1.0), ("sphere", EPSILON)):
    source = mp.Source(
        mp.GaussianSource(FREQUENCY, fwidth=4 * FREQUENCY, is_integrated=True),
        mp.Ez,
        center=mp.Vector3(-7),
        size=mp.Vector3(0, 14, 16),
    )
    simulation = mp.Simulation(
        cell_size=mp.Vector3(20, 14, 16),
        resolution=RESOLUTION,
        geometry=[
            mp.Sphere(RADIUS, center=mp.Vector3(0, 0, HEIGHT), material=mp.Medium(epsilon=epsilon))
        ],
        sources=[source],
        boundary_layers=[mp.PML(3, mp.X)],
        k_point=mp.Vector3(),
        symmetries=[mp.Mirror(mp.Y)],
    )
    region = {"center": mp.Vector3(), "size": mp.Vector3(2, 2, 2)}
    fields = simulation.add_dft_fields([mp.Ex, mp.Ey, mp.Ez], FREQUENCY, 0, 1, **region)
    simulation.run(until_after_sources=30)
    simulation.output_dft(fields, f"{sys.argv[1]}/{name}")
