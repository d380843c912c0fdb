import numpy as np
import pytest

import mlmcore
from mlmcore_kinetic import BGK, KineticModel, VelocityLaw, VelocityTable
from tests import truths
from tests.checks import assert_reaches


def correlated(rng, n):
    return rng.normal(size=(n, 1)) * [1, 1] + rng.normal(size=(n, 2)) * [0, 1]


def test_a_users_law_inherits_the_schemes():
    model = BGK(dim=2, velocity=VelocityLaw(correlated, [[1, 1], [1, 2]]), epsilon=0.5, qoi="xx")
    truth = truths.mean_square(0.5, 0.5) * np.array([1, 1, 1, 2])
    assert_reaches(mlmcore.estimate(model, 0.02, seed=1), truth, 0.02)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((lambda rng, n: rng.normal(0.03, 1, n), 1), "mean zero"),
        ((lambda rng, n: rng.normal(0, 1.02, n), 1), "declares the covariance"),
        ((correlated, [1, 2]), "declares the covariance"),
        ((correlated, 1), "shape"),
        ((correlated, [[1, 2], [2, 1]]), "negative eigenvalue"),
        ((correlated, [[1, 1], [1, 2]], True), "symmetric"),
        ((lambda rng, n: rng.exponential(size=n) - 1, 1, True), "symmetric"),
        ((lambda rng, n: rng.standard_cauchy(n), 1), "variance is infinite"),
        ((lambda rng, n: rng.standard_t(2, (n, 2)), [9, 9]), "variance is infinite"),
        ((lambda rng, n: np.exp(2j * np.pi * rng.random(n)), 0.5), "complex"),
        ((lambda rng, n: np.random.normal(size=n), 1), "ignores `rng`"),
    ],
)
def test_a_law_that_its_draws_contradict_is_refused(arguments, said):
    with pytest.raises(mlmcore.InputError, match=said):
        VelocityLaw(*arguments)


@pytest.mark.parametrize(
    ("draw", "variance"),
    [
        (lambda rng, n: rng.standard_t(3, n), 3),
        (lambda rng, n: rng.normal(size=n) * np.where(rng.random(n) < 3e-4, 30, 1), 1 + 899 * 3e-4),
    ],
)
def test_a_long_tail_with_a_variance_is_accepted(draw, variance):
    model = BGK(velocity=VelocityLaw(draw, variance), scheme="exact", qoi="x")
    assert_reaches(mlmcore.estimate(model, 0.05, seed=1), 0, 0.05)


def test_a_law_follows_the_values_that_it_reads():
    speed = 1.0

    class Beams(KineticModel):
        def law(self):
            return VelocityLaw(lambda rng, n: speed * rng.choice([-1, 1], n), speed**2)

    model, speed = Beams(), 2.0
    assert_reaches(mlmcore.estimate(model, 0.1, seed=1), 4 * truths.mean_square(0.1, 0.5), 0.1)


def test_a_quantity_may_write_to_its_arguments():
    def doubled(x, v):
        v *= 2
        return v[:, 0] ** 2

    model = BGK(scheme="exact", qoi=doubled)
    assert_reaches(mlmcore.estimate(model, 0.1, levels="two-level", seed=1), 4, 0.1)


@pytest.mark.parametrize(
    "data",
    [
        b"-1,2\n2,1\n",
        b"Weight,v\n2,-1\n1,2",
        b"\xef\xbb\xbfv, weight\r\n-1, 2\r\n\r\n2, 1,\r\n",
        b"# two velocities\n-1   2 # left\n2 1",
        b'"v";"w"\n"-1";"2"\n2;1',
        "v\tw\n−1\t2\n2\t1".encode("utf-16"),
        b"sep=,\nv,w\n-1,2\n2,1",
        b"Velocities of run 7\n\nv,w\nm/s,-\n-1,2\n2,1",
        b'name,v,weight,note\nleft,-1,2,"slow, heavy"\nright,2,1,',
        b",v,weight\n0,-1,2\n1,2,1",
    ],
)
def test_tables_are_read_as_programs_save_them(data, tmp_path):
    (tmp_path / "v.csv").write_bytes(data)
    assert BGK(velocity=str(tmp_path / "v.csv")).velocity == VelocityTable([-1, 2], [2, 1])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no velocities"),
        ("-1,1\n2,1", "mean zero"),
        ("-1,1\n1", "Line 2"),
        ("-1,1\n#N/A,1\n1,1", "Line 2"),
        ("-1.0;0,5\n1;0,5", "with a point"),
        ("-1,-1\n1,-1", "at least 0"),
        ("-1,1\nnan,1", "Line 2"),
        ("nan,1\n-1,1\n1,1", "Line 1"),
        ("oops,1\n-1,1\n1,1", "Line 1"),
        ("vx,vy,weight\n-1,1,\n1,1,", "Line 2"),
        pytest.param("1,1\n-1,1\n" * 150_001, "300,000 lines", id="too long"),
    ],
)
def test_bad_tables_name_the_fault(text, said, tmp_path):
    (tmp_path / "v.csv").write_text(text)
    with pytest.raises(mlmcore.InputError, match=said):
        BGK(velocity=tmp_path / "v.csv")


def test_named_components_may_come_in_any_order(tmp_path):
    (tmp_path / "v.csv").write_text("vy,weight,vx\n1,1,-2\n-1,1,2")
    assert VelocityTable.read(tmp_path / "v.csv") == VelocityTable([(-2, 1), (2, -1)], [1, 1])
