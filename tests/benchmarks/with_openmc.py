"""Solves a slab or a bare sphere of the transport model with OpenMC, in the Python that has it.

It reads the problem and a number of histories as JSON, and prints the flux or k, its standard
error, and the seconds of the simulation alone. It writes into the working folder.
"""

import json
import sys
from pathlib import Path

import numpy as np
import openmc

WIDE = 1e9
NEARLY_VOID = 1e-10  # An empty cell can crash a multigroup run.
BATCHES, INACTIVE = 200, 10


def library_of(regions, edges):
    """Multigroup data needs no nuclear library."""
    groups, count = openmc.mgxs.EnergyGroups(edges), len(edges) - 1
    library, materials = openmc.MGXSLibrary(groups), []
    for index, region in enumerate(regions):
        total = np.maximum(np.resize(region["total"], count), NEARLY_VOID)
        scattering = np.reshape(region["scattering"], (count, count))
        data = openmc.XSdata(name := f"region{index}", groups)
        data.order = 0
        data.set_total(total)
        data.set_absorption(absorption := total - scattering.sum(axis=1))
        data.set_scatter_matrix(scattering[..., None])
        if np.any(region["nu_fission"]):
            data.set_fission(absorption)
            data.set_nu_fission(np.resize(region["nu_fission"], count))
            data.set_chi(np.resize(region["spectrum"], count))
        library.add_xsdata(data)
        materials.append(material := openmc.Material())
        material.set_density("macro", 1.0)
        material.add_macroscopic(name)
    library.export_to_hdf5("groups.h5")
    return materials


def slab(model, regions, walls, cells, energies, fastest):
    """Sources are in the first group. Returns the width of a cell."""
    edges = [regions[0]["box"][0], *(region["box"][1] for region in regions)]
    planes = [openmc.ZPlane(edge) for edge in edges]
    for plane, wall in zip((planes[0], planes[-1]), walls, strict=True):
        plane.boundary_type = {"specular": "reflective"}.get(wall, wall)
    model.geometry = openmc.Geometry(
        [
            openmc.Cell(fill=model.materials[i], region=+planes[i] & -planes[i + 1])
            for i in range(len(regions))
        ]
    )
    model.settings.run_mode = "fixed source"
    model.settings.source = [
        openmc.IndependentSource(
            space=openmc.stats.Box((0, 0, low), (1e-6, 1e-6, high)),
            energy=fastest,
            strength=float(np.sum(region["source"])) * (high - low),
        )
        for region, low, high in zip(regions, edges, edges[1:], strict=False)
        if np.any(region["source"])
    ]
    mesh, tally = openmc.RegularMesh(), openmc.Tally(name="flux")
    mesh.lower_left, mesh.upper_right = (-WIDE, -WIDE, edges[0]), (WIDE, WIDE, edges[-1])
    mesh.dimension = (1, 1, cells)
    tally.filters = [openmc.EnergyFilter(energies)] * (len(energies) > 2) + [
        openmc.MeshFilter(mesh)
    ]
    tally.scores, model.tallies = ["flux"], [tally]
    return (edges[-1] - edges[0]) / cells


def sphere(model, radius, fastest):
    surface = openmc.Sphere(r=radius, boundary_type="vacuum")
    model.geometry = openmc.Geometry([openmc.Cell(fill=model.materials[0], region=-surface)])
    model.settings.run_mode, model.settings.inactive = "eigenvalue", INACTIVE
    model.settings.batches += INACTIVE
    model.settings.source = openmc.IndependentSource(space=openmc.stats.Point(), energy=fastest)


def solve(regions, groups, walls, cells, histories):
    energies, model = np.logspace(-2, 7, groups + 1), openmc.Model()
    model.materials = openmc.Materials(library_of(regions, energies))
    model.materials.cross_sections = str(Path("groups.h5").resolve())
    settings, fastest = model.settings, openmc.stats.Discrete([9e6], [1.0])
    settings.energy_mode, settings.max_particle_events = "multi-group", 2 * 10**9
    settings.batches, settings.particles = BATCHES, histories // BATCHES
    if shape := regions[0]["shape"]:
        sphere(model, shape["radius"], fastest)
    else:
        width = slab(model, regions, walls, cells, energies, fastest)
    program = str(Path(sys.executable).with_name("openmc"))
    with openmc.StatePoint(model.run(threads=1, output=False, openmc_exec=program)) as point:
        if shape:
            value, error = point.keff.n, point.keff.s
        else:
            tally = point.get_tally(name="flux")
            value, error = (
                (each.reshape(groups, cells)[::-1].squeeze() / width).tolist()
                for each in (tally.mean, tally.std_dev)
            )
        return {"value": value, "error": error, "seconds": point.runtime["simulation"]}


if __name__ == "__main__":
    print(json.dumps(solve(**json.load(sys.stdin))))
