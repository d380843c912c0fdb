"""Energy groups, and fission with a fixed source."""

import numpy as np
import pytest
from scipy import linalg

import mlmcore
from mlmcore_kinetic import Tally, Transport
from mlmcore_kinetic.transport import loop_kernel
from tests import media, truths
from tests.checks import BOTH_ENGINES, assert_covers, assert_level_mean, assert_same_mean, sampled

TOTAL, SOURCE, SPEEDS = np.array([1.0, 2.0, 1.5]), np.array([1.0, 0.0, 0.5]), [3.0, 1.0, 0.2]
SCATTERING = np.array([[0.3, 0.4, 0.1], [0.2, 1.0, 0.5], [0.0, 0.3, 0.7]])
FISSION, SPECTRUM = np.array([0.1, 0.2, 0.4]), np.array([0.7, 0.3, 0.0])


def endless(fission=1.0, **more):
    """A uniform medium between mirrors, and the matrix of its flux's losses."""
    region = {"box": [0, 2], "total": TOTAL, "scattering": SCATTERING, "source": SOURCE}
    region |= {"nu_fission": fission * FISSION, "spectrum": SPECTRUM}
    problem = {"domain": [0, 2], "walls": "specular", "speeds": SPEEDS, "region": [region]}
    losses = np.diag(TOTAL) - SCATTERING.T - np.outer(SPECTRUM, fission * FISSION)
    return Transport(problem=problem, **more), losses


@BOTH_ENGINES
def test_two_groups_in_two_layers(engine, fewer):
    qoi = {"mean": Tally(by=("state", "region")), "flux": "flux"}
    model = Transport(problem=media.TWO_LAYERS, qoi=qoi, grid=(2, 5, 1), engine=engine)
    result = mlmcore.estimate(model, samples=1_000_000 // fewer, seed=1, n_jobs=1)
    assert_covers(result["mean"], np.multiply(truths.TWO_LAYERS_FLUX, [2, 3]))
    assert_covers(result["flux"], np.array(truths.TWO_LAYERS_FLUX)[:, 1:])
    assert [*result["flux"].axes] == ["group", "x"]


@BOTH_ENGINES
def test_the_flux_counts_lengths_and_particles_scatter_up(engine, fewer):
    model, losses = endless(grid=(0, 2, 2), engine=engine)
    result = mlmcore.estimate(model, samples=200_000 // fewer, seed=1, n_jobs=1)
    assert result.estimate.shape == (3, 2)
    assert_covers(result, linalg.solve(losses, SOURCE)[:, None])


@BOTH_ENGINES
@pytest.mark.parametrize("fission", [1, 3])
def test_families_are_observed_at_instants(fission, engine, fewer):
    """With three times the fission, the medium is supercritical."""
    qoi = {"pulse": Tally(on="time", by="state", times=[0.5, 2]), "mass": "mass"}
    qoi |= {"speed": lambda x, v: np.linalg.norm(v, axis=1), "density": "density"}
    model, losses = endless(fission, qoi=qoi, t_end=1, grid=(0, 2, 2), engine=engine)
    result = mlmcore.estimate(model, samples=100_000 // fewer, seed=1, n_jobs=1)
    rates = losses * SPEEDS
    assert_covers(result["pulse"], [linalg.expm(-rates * t) @ SOURCE * 2 for t in (0.5, 2)])
    lasting = linalg.solve(rates, SOURCE - linalg.expm(-rates) @ SOURCE)
    assert_covers(result["mass"], 2 * lasting.sum())
    assert_covers(result["speed"], 2 * lasting @ SPEEDS)
    assert_covers(result["density"], lasting.sum())


@pytest.mark.parametrize(("t_end", "said"), [("inf", "no steady state"), (1000, "too many")])
def test_a_supercritical_medium_is_refused(t_end, said):
    with pytest.raises(mlmcore.InputError, match=f"supercritical, with k = 1.*{said}"):
        mlmcore.estimate(endless(2, t_end=t_end)[0])


def test_a_sensitivity_names_one_entry_of_the_matrix():
    model, losses = endless(0, qoi=Tally(on="absorption", by="state"))
    asked = {"slope": "regions[0].scattering[0][1]"}
    result = mlmcore.estimate(model, 0.1, sensitivity=asked, seed=1, n_jobs=1)
    flux = linalg.solve(losses, 2 * SOURCE)
    change = (TOTAL - SCATTERING.sum(axis=1)) * linalg.solve(losses, [0, flux[0], 0])
    assert_covers(result["slope"], change - [flux[0], 0, 0])


def test_a_slab_that_is_void_in_one_group_has_no_finite_flux():
    region = {"box": [0, 1], "total": [1, 0], "scattering": [[0, 0.5], [0, 0]], "source": [1, 0]}
    with pytest.raises(mlmcore.InputError, match="scatters into group 2, in which it is void"):
        mlmcore.estimate(Transport(problem={"domain": [0, 1], "region": region}))


def test_a_full_stack_costs_no_bias(monkeypatch):
    monkeypatch.setattr(loop_kernel, "POOL", 2)
    region = {"box": [0, 1], "total": 1, "nu_fission": 2.5, "source": 1}
    problem = {"domain": [0, 0.25], "region": [region | {"box": [0, 0.25]}], "qoi": "outflow"}
    few = sampled(Transport(problem=problem), 400_000)
    monkeypatch.undo()
    assert_same_mean(few, sampled(Transport(problem=problem), 400_000))


@BOTH_ENGINES
def test_leaps_end_before_the_group_changes(engine, fewer):
    total, scattering = np.array([1000, 500]), np.array([[997, 2.5], [1, 498]])
    region = {"box": [0, 1], "total": total, "scattering": scattering, "source": [1, 0]}
    problem = {"domain": [0, 1], "walls": "specular", "speeds": [2, 1], "region": [region]}
    model = Transport(problem=problem, grid=(0, 1, 1), engine=engine)
    assert next(iter(model.hints().hierarchies)) == "leaps"
    truth = linalg.solve(np.diag(total) - scattering.T, [1, 0])
    assert_level_mean(sampled(model, 20_000 // fewer), truth[:, None])
