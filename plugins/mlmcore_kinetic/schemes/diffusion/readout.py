"""A tally as a matrix on the diffusion solution, whose velocities are those of the equilibrium."""

import math

import numpy as np

from mlmcore.values import Layout, real_outputs
from mlmcore_functions.examples import quietly
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.physics.scattering import typical_velocities
from mlmcore_kinetic.schemes.diffusion.equation import BoundaryCondition, DiffusionEquation
from mlmcore_kinetic.schemes.diffusion.mesh import Matrix, diagonal, kron
from mlmcore_kinetic.schemes.diffusion.properties import materials_at
from mlmcore_kinetic.tallies.events import ABSORPTION, COLLISION, WALL
from mlmcore_kinetic.tallies.instants import FinalState
from mlmcore_kinetic.tallies.output import Output
from mlmcore_kinetic.tallies.snapshot import INSIDE, Snapshot

VALUES, VELOCITIES = 2**17, (3, 1024)  # For a mean score: values in all, and pairs at each place.


def scores_at(output: Output, x: Floats, v: Floats, u: Floats) -> Floats:
    """With a column for each value. It is 0 where the score has none."""
    if isinstance(output.observer, FinalState):
        with quietly():
            (found,) = output.observer.observe([Snapshot(x, v, fate=np.full(len(x), INSIDE))])
        found = real_outputs(found)
        values = Layout.of(found, 1).join(found, 1)
    else:
        values = output.score.unchecked(x, v, u) if output.score else np.ones((len(x), 1))
    return np.where(np.isfinite(values), values, 0.0)


def readout(equation: DiffusionEquation, output: Output) -> Matrix:
    """From y to the components of an instant, or to their rates."""
    medium, kind = equation.medium, output.filter.kind
    if kind == WALL:
        from scipy import sparse

        nothing = sparse.csr_array((_size(equation, output), equation.mesh.size))
        return sum((_at_wall(equation, output, each) for each in equation.boundaries), nothing)
    rate = {COLLISION: medium.collision, ABSORPTION: medium.absorption}.get(kind, 1.0)
    x, every = equation.mesh.points(), np.arange(len(equation.content))
    v = _equilibrium(equation.prepared.medium.law, _pairs(len(x)))
    values = _mean_scores(equation, output, x, every, v) * (rate * equation.content)[:, None]
    return _binned(equation, output, x, every, values) @ equation.mesh.mean


def _size(equation: DiffusionEquation, output: Output) -> int:
    x = equation.mesh.points()[:1]
    v = typical_velocities(equation.prepared.medium.law)[:1]
    return math.prod(output.filter.shape) * len(scores_at(output, x, v, v).T)


def _pairs(places: int) -> int:
    return int(np.clip(VALUES // (2 * places), *VELOCITIES))


def _equilibrium(law: VelocityLaw, pairs: int) -> Floats:
    """Opposite draws with just the law's covariance, so that quadratic scores come out right."""
    v = typical_velocities(law)[:pairs]
    values, vectors = np.linalg.eigh(np.einsum("ni,nj->ij", v, v) / pairs)
    seen = values > 1e-9 * values.max()
    whitened = (vectors[:, seen] / np.sqrt(values[seen])) @ vectors[:, seen].T
    v = law.correlate(np.einsum("ni,ij->nj", v, whitened))
    return np.stack([v, -v], axis=1).reshape(-1, law.dim)


def _mean_scores(
    equation: DiffusionEquation,
    output: Output,
    x: Floats,
    elements: np.ndarray,
    velocities: Floats,
    temperature: float | None = None,
) -> Floats:
    root, u = np.sqrt(equation.medium.temperature[elements]), equation.medium.drift[elements]
    if temperature:
        root, u = np.full_like(root, math.sqrt(temperature)), np.zeros_like(u)

    def scores(own: Floats) -> Floats:
        v = (own[:, None] * root[:, None]).reshape(-1, x.shape[1])
        found = scores_at(output, np.tile(x, (len(own), 1)), v, np.tile(u, (len(own), 1)))
        return found.reshape(len(own), len(x), -1)

    first = scores(velocities[:4])
    return np.asarray(first[0] if (first == first[0]).all() else scores(velocities).mean(axis=0))


def _at_wall(equation: DiffusionEquation, output: Output, boundary: BoundaryCondition) -> Matrix:
    """Particles that return are taken to be mirrored, or to have the wall's temperature."""
    medium, face, elements = equation.prepared.medium, boundary.face, boundary.elements
    x, axis, values = equation.mesh.points()[elements], face // 2, boundary.lost[:, None]
    x[:, axis] = min(medium.domain.bounds[face], medium.domain.top[axis])
    if output.score:
        v = medium.entering(face ^ 1, _pairs(len(x)), np.random.default_rng(0))
        mirror = np.where(np.arange(x.shape[1]) == axis, -1, 1)
        v = np.vstack([v, -mirror * v])
        come, go = (_mean_scores(equation, output, x, elements, each) for each in (v, mirror * v))
        if (wall := medium.domain.walls[face]).temperature:
            heated = _mean_scores(equation, output, x, elements, mirror * v, wall.temperature)
            go = go + wall.diffuse / (wall.diffuse + wall.specular) * (heated - go)
        values = values * come + boundary.returned[:, None] * (come - go)
    return _binned(equation, output, x, elements, values, face) @ boundary.trace


def _binned(
    equation: DiffusionEquation,
    output: Output,
    x: Floats,
    elements: np.ndarray,
    values: Floats,
    face: int | None = None,
) -> Matrix:
    """From the elements at `x`, which have a row of `values` each, to the components."""
    from scipy import sparse

    mesh, filter, shares = equation.mesh, output.filter, []
    for axis in range(x.shape[1]):
        edges = mesh.edges[mesh.axes.index(axis)] if axis in mesh.axes else np.zeros(2)
        cells = filter.grid.edges[axis] if filter.grid and axis < filter.grid.dim else None
        if face is not None and axis == face // 2:
            place = x[0, axis]
            held = np.ones(1) if cells is None else (cells[:-1] <= place) & (place < cells[1:])
            shares.append(held[:, None].astype(float))
        elif cells is None or axis not in mesh.axes:
            shares.append(np.ones((1, len(edges) - 1)))
        else:
            shares.append(_overlaps(cells, edges))
    entries, width = kron(shares).tocoo(), values.shape[1]
    groups = np.full(len(elements), face or 0)
    if filter.regions:
        groups += materials_at(equation.prepared, x) * max(filter.faces, 1)
    rows = (groups[entries.col] * entries.shape[0] + entries.row)[:, None] * width
    places = (rows + np.arange(width)).ravel(), entries.col.repeat(width)
    data = (entries.data[:, None] * values[entries.col] / filter.volume).ravel()
    return sparse.csr_array((data, places), shape=(math.prod(filter.shape) * width, len(elements)))


def _overlaps(cells: Floats, edges: Floats) -> Matrix:
    """The share of each element that lies in each cell."""
    from scipy import sparse

    cuts = np.union1d(cells, edges)
    cuts = cuts[(cuts >= max(cells[0], edges[0])) & (cuts <= min(cells[-1], edges[-1]))]
    places = tuple(each.searchsorted(cuts[:-1], "right") - 1 for each in (cells, edges))
    lengths = sparse.csr_array((np.diff(cuts), places), shape=(len(cells) - 1, len(edges) - 1))
    return lengths @ diagonal(1 / np.diff(edges))
