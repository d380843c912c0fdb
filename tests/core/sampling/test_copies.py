"""A copy of the user's code behaves as the original does, and shares nothing with it."""

import subprocess
import sys

import joblib
import pytest

import mlmcore
from mlmcore.sampling.parallel.pickling import pack, unpack

DEFINITIONS = """
    import abc, collections, dataclasses, enum, functools, typing, xml.dom.minidom
    import attrs

    T = typing.TypeVar("T")
    SCALE = 2

    class Planet(enum.Enum):
        EARTH = (6, 2)
        HOME = (6, 2)

        def __init__(self, mass, radius):
            self.mass, self.radius = mass, radius

        @property
        def gravity(self):
            return SCALE * self.mass / self.radius**2

    class Face(enum.IntFlag):
        LEFT = 1
        RIGHT = 2

    class Point(typing.NamedTuple):
        x: float
        y: float = 1.0

        def scaled(self):
            return SCALE * self.y

    Pair = collections.namedtuple("Pair", "a b")

    class Options(typing.TypedDict):
        steps: int

    class Solves(typing.Protocol):
        def solve(self): ...

    class Base(abc.ABC, typing.Generic[T]):
        calls = []

        @abc.abstractmethod
        def solve(self):
            return SCALE

        @classmethod
        def made(cls):
            return cls()

    class Solver(Base[int]):
        __slots__ = ("mesh",)

        class Inner:
            twice = staticmethod(lambda x, *, by=2: by * x)

        def __init__(self):
            self.mesh = 3

        def solve(self):
            self.calls.append(1)
            return super().solve() + self.Inner.twice(self.mesh)

    @attrs.frozen
    class Frozen:
        size: int = attrs.field(default=1, converter=int)

    @dataclasses.dataclass(frozen=True, slots=True)
    class Data:
        size: int = 4

    Base.register(Frozen)

    def counter():
        count = 0
        def add():
            nonlocal count
            count += 1
        def factorial(n):
            return n * factorial(n - 1) if n else count
        return add, factorial

    ADD, FACTORIAL = counter()
    HELD = Planet.EARTH, Face.LEFT | Face.RIGHT, Point(0), Pair(1, 2), Solver(), Frozen(), Data()

    def behaviour():
        planet, faces, point, pair, solver, frozen, data = HELD
        ADD()
        return [
            planet is Planet.HOME, planet.gravity, Face.RIGHT in faces, Face(3) == faces,
            point.scaled(), point._replace(x=2)[0], pair.b, Options(steps=1), Solves.__name__,
            solver.solve(), Solver.made().solve(), len(Base.calls), [*Base.__abstractmethods__],
            attrs.evolve(frozen, size="5").size, repr(dataclasses.replace(data, size=6)),
            FACTORIAL(3), isinstance(frozen, Base), xml.dom.minidom.Text.__name__,
        ]
"""


def test_a_copy_in_this_process_leaves_the_original_alone(modules):
    module = modules(definitions=DEFINITIONS)
    module.SCALE = 3
    copy, _ = unpack(pack(module.behaviour, by_value=True, common=(common := [])), common)
    found = copy()
    assert module.Base.calls == []
    assert module.Solver.solve.__globals__ is vars(module)
    assert found == module.behaviour()


def test_a_copy_needs_no_file_in_another_process(modules):
    module = modules(definitions=DEFINITIONS)
    module.SCALE = 3
    program = (
        "import sys; from mlmcore.sampling.parallel.pickling import unpack;"
        "print(unpack(sys.stdin.buffer.read())[0]())"
    )
    payload = pack(module.behaviour, by_value=True)
    done = subprocess.run([sys.executable, "-c", program], input=payload, capture_output=True)
    assert done.stdout.decode().strip() == str(module.behaviour()), done.stderr


def test_a_copy_has_its_own_modules_whose_functions_see_them(modules):
    module = modules(counter="N = 0\ndef count():\n    global N\n    N += 1")
    copy, _ = unpack(pack(module, by_value=True))
    copy.count()
    assert (copy.N, module.N) == (1, 0)


@pytest.mark.parametrize(("table", "turns"), [("(1, 2)", False), ("[1, 2]", True)])
def test_threads_take_turns_only_with_imported_data_that_they_could_change(
    modules, caplog, table, turns
):
    source = """
        def sample(level, n, rng):
            from tables import TABLE
            return TABLE[0] + rng.normal(size=n), None
    """
    with joblib.parallel_config("threading", n_jobs=2):
        sampler = modules(outer=source, tables=f"TABLE = {table}").sample
        mlmcore.estimate(sampler, samples=100, resolutions=[1])
    assert ("imports tables inside a function" in caplog.text) == turns
