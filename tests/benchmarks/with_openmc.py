"""Solves a slab of the transport model with OpenMC, in the Python that has it.

It reads the problem and a number of histories as JSON, and prints the flux, its standard error,
and the seconds of the simulation alone. It writes into the working folder.
"""

import json
import sys
from pathlib import Path

import openmc

WIDE = 1e9
NEARLY_VOID = 1e-10  # An empty cell can crash a multigroup run.


def library_of(regions):
    """One group, so no nuclear data is needed."""
    groups = openmc.mgxs.EnergyGroups([0.0, 2e7])
    library, materials = openmc.MGXSLibrary(groups), []
    for index, region in enumerate(regions):
        total, scattering = max(region["total"], NEARLY_VOID), region["scattering"]
        data = openmc.XSdata(name := f"region{index}", groups)
        data.order = 0
        data.set_total([total])
        data.set_absorption([total - scattering])
        data.set_scatter_matrix([[[scattering]]])
        library.add_xsdata(data)
        materials.append(material := openmc.Material())
        material.set_density("macro", 1.0)
        material.add_macroscopic(name)
    library.export_to_hdf5("groups.h5")
    return materials


def model_of(regions, walls, cells, histories):
    materials, model = library_of(regions), openmc.Model()
    model.materials = openmc.Materials(materials)
    model.materials.cross_sections = str(Path("groups.h5").resolve())
    edges = [regions[0]["box"][0], *(region["box"][1] for region in regions)]
    planes = [openmc.ZPlane(edge) for edge in edges]
    for plane, wall in zip((planes[0], planes[-1]), walls, strict=True):
        plane.boundary_type = {"specular": "reflective"}.get(wall, wall)
    model.geometry = openmc.Geometry(
        [
            openmc.Cell(fill=materials[i], region=+planes[i] & -planes[i + 1])
            for i in range(len(regions))
        ]
    )
    settings = model.settings
    settings.energy_mode, settings.run_mode = "multi-group", "fixed source"
    settings.batches, settings.particles = 200, histories // 200
    settings.max_particle_events = 2 * 10**9
    settings.source = [
        openmc.IndependentSource(
            space=openmc.stats.Box((0, 0, low), (1e-6, 1e-6, high)),
            energy=openmc.stats.Discrete([1e6], [1.0]),
            strength=region["source"] * (high - low),
        )
        for region, low, high in zip(regions, edges, edges[1:], strict=False)
        if region["source"]
    ]
    mesh, tally = openmc.RegularMesh(), openmc.Tally(name="flux")
    mesh.lower_left, mesh.upper_right = (-WIDE, -WIDE, edges[0]), (WIDE, WIDE, edges[-1])
    mesh.dimension = (1, 1, cells)
    tally.filters, tally.scores = [openmc.MeshFilter(mesh)], ["flux"]
    model.tallies = [tally]
    return model, (edges[-1] - edges[0]) / cells


if __name__ == "__main__":
    model, width = model_of(**json.load(sys.stdin))
    program = str(Path(sys.executable).with_name("openmc"))
    with openmc.StatePoint(model.run(threads=1, output=False, openmc_exec=program)) as point:
        tally = point.get_tally(name="flux")
        flux, error = ((each.ravel() / width).tolist() for each in (tally.mean, tally.std_dev))
        print(json.dumps({"flux": flux, "error": error, "seconds": point.runtime["simulation"]}))
