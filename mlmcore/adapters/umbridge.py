"""A sampler from a UM-Bridge model.

`umbridge.HTTPModel` waits without a limit and never tries again, so evaluations go to the server
from here, by version 1.0 of the protocol.
"""

import contextlib
import json
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.adapters.arguments import declared, optional, real, require_function
from mlmcore.adapters.edits import copy_of
from mlmcore.adapters.failures import Unreachable, read_failures
from mlmcore.adapters.solver import Solver
from mlmcore.interfaces.errors import InputError, SamplerError
from mlmcore.interfaces.hints import Hints
from mlmcore.interfaces.layout import Outputs
from mlmcore.interfaces.levels import Hierarchy, Level
from mlmcore.interfaces.sampler import CoupledSampler, Floats, Logged, Samples

PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0)  # Seconds before each further try to reach a server.
CONNECT_SECONDS = 10.0
FIRST_ANSWER = 3600.0  # Seconds to wait for a config that has not answered yet.
LEAST_PATIENCE, PATIENCE = 60.0, 100.0  # For later ones: in seconds, and times the slowest so far.
BUSY = (429, 502, 503, 504)  # From a proxy or a load balancer whose servers are away.
RESUME = "A run with a checkpoint goes on from where it stopped"

Vectors = list[list[float]]
Config = Mapping[str, Any]


class RemoteModel(Protocol):
    def __call__(self, parameters: Vectors, config: Config, /) -> Vectors: ...


def from_umbridge(
    model: RemoteModel | str,
    inputs: Callable[[np.random.Generator], Any],
    configs: Sequence[Config],
    costs: Sequence[float] | None = None,
    *,
    timeout: float | None = None,
    outputs: Sequence[str] | Mapping[str, Any] | None = None,
    failures: str = "stop",
    hints: Mapping[str, Any] | Hints | None = None,
) -> CoupledSampler:
    """A sampler from a UM-Bridge model, or from the URL of a server that has just one.

    `inputs(rng)` draws one input: a vector, or a list of vectors. `configs` has one config for
    each level, from coarse to fine; they count as the resolutions 1, 2, 4, … `costs` has the cost
    of one evaluation with each, by default that resolution. `timeout` is the longest wait for one
    evaluation, in seconds. `outputs` names the output vectors, and as a dict gives their shapes.
    `failures` is that of `from_solver`.
    """
    require_function("inputs", inputs)
    listed = isinstance(configs, Sequence) and 0 < len(configs) <= 50
    if not listed or not all(isinstance(config, Mapping) for config in configs):
        raise InputError(
            'configs must be a list with a mapping for each level, such as [{"level": 0}, '
            f'{{"level": 1}}], not {configs!r}.'
        )
    if costs is not None:
        costs = fields.parse_list("costs", costs, fields.parse_number, above=0)
        if len(costs) != len(configs):
            raise InputError(f"There are {len(costs)} costs for {len(configs)} configs.")
    limit = None if timeout is None else fields.parse_number("timeout", timeout, above=0)
    if isinstance(model, str):
        model = Server.at(model, None, limit)
    elif type(model).__name__ == "HTTPModel" and type(model).__module__.startswith("umbridge"):
        model = Server.at(vars(model)["url"], vars(model)["name"], limit)
    elif not callable(model):
        raise InputError(f"model must be a umbridge.Model or a URL, not {model!r}.")
    if isinstance(model, Server):
        configs = [_as_json(f"configs[{i}]", config) for i, config in enumerate(configs)]
    rest = declared(hints), _shapes(outputs), read_failures(failures)
    return UMBridge(model, inputs, tuple(map(_own, configs)), costs, *rest)


def _shapes(outputs: Any) -> dict[str, tuple[int, ...] | None] | None:
    """None stands for the shape that a vector has by itself."""
    if outputs is None:
        return None
    listed = isinstance(outputs, list | tuple) and all(isinstance(name, str) for name in outputs)
    if listed and outputs and len({*outputs}) == len(outputs):
        return dict.fromkeys(outputs)
    if not isinstance(outputs, Mapping):
        raise InputError(
            f'outputs must name each vector once, as in ["q", "p"] or {{"q": (), "p": (8, 8)}}, '
            f"not {outputs!r}."
        )
    return {
        name: tuple(
            fields.parse_integer(f"The shape of {name}", n, least=1) for n in np.ravel(shape)
        )
        for name, shape in outputs.items()
    }


def _own(config: Config) -> Config:
    return {key: copy_of(value) for key, value in config.items()}


def _as_json(place: str, value: Any) -> Any:
    """`value` in the types that travel to a server. Raises `InputError` if it has none."""
    if isinstance(value, np.ndarray | np.generic) and not np.ma.is_masked(value):
        value = value.tolist()
    if attrs.has(type(value)):
        value = attrs.asdict(value, recurse=False)
    if isinstance(value, Mapping):
        if not all(isinstance(key, str) for key in value):
            warnings.warn(f"The keys of {place} reach the server as text.", stacklevel=1)
        return {str(key): _as_json(f"{place}[{key!r}]", item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(f"{place}[{i}]", item) for i, item in enumerate(value)]
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"{place} is {value!r}, which cannot reach a server. A config travels as JSON: "
        "use numbers, text, lists, and mappings."
    )


@attrs.frozen
class UMBridge:
    model: RemoteModel
    inputs: Callable[[np.random.Generator], Any]
    configs: tuple[Config, ...]
    costs: Sequence[float] | None
    declared: Mapping[str, Any]
    outputs: Mapping[str, tuple[int, ...] | None] | None = optional(None)
    failures: str = optional("stop")
    _solver: Solver = attrs.field(init=False, eq=False, repr=False)

    @_solver.default
    def _as_solver(self) -> Solver:
        ladder = Hierarchy(tuple(2**index for index in range(len(self.configs))), None)
        hints = {"check_level": self._check, **self.declared}
        return Solver(self._solve, ladder, self._cost, (), hints, failures=self.failures)

    def hints(self) -> Hints:
        return self._solver.hints()

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        return self._solver.sample(level, n, rng)

    def sample_group(self, members: Sequence[int], n: int, rng: np.random.Generator) -> Logged:
        return self._solver.sample_group(members, n, rng)

    def _index(self, resolution: int) -> int:
        given = next(iter(self.declared.get("hierarchies", {}).values()), self._solver.hierarchy)
        known = [level.fine for level in given.levels(len(self.configs))]
        if resolution not in known:
            raise InputError(
                f"The {len(self.configs)} configs count as the resolutions {known}, and "
                f"{resolution} is not among them."
            )
        return known.index(resolution)

    def _check(self, level: Level) -> None:
        self._cost(level.fine), self._cost(level.coarse or level.fine)

    def _cost(self, resolution: int) -> float:
        index = self._index(resolution)
        return self.costs[index] if self.costs else resolution

    def _solve(self, resolution: int, rng: np.random.Generator) -> Outputs:
        config = _own(self.configs[self._index(resolution)])
        output = self.model(_vectors(self.inputs(rng)), config)
        vectors = [real("the model", part).ravel() for part in output]
        if self.outputs is None:
            return _squeezed(np.concatenate(vectors))
        try:
            named = zip(self.outputs.items(), vectors, strict=True)
            return {
                k: _squeezed(v) if shape is None else v.reshape(shape) for (k, shape), v in named
            }
        except ValueError:
            raise InputError(
                f"The model gives vectors of the lengths {[*map(len, vectors)]}, which do not fit "
                f"the outputs {self.outputs}. Give each vector a name, and a shape of its size."
            ) from None


def _squeezed(values: Floats) -> Floats:
    return values.reshape(()) if values.size == 1 else values


def _vectors(drawn: Any) -> Vectors:
    several = isinstance(drawn, list | tuple) and any(np.ndim(part) for part in drawn)
    parts = drawn if several or np.ndim(drawn) > 1 else [drawn]
    return [real("inputs", part).ravel().tolist() for part in parts]


class Server:
    """A model behind HTTP. Only its name is a parameter, so that a checkpoint can follow it."""

    def __init__(self, name: str) -> None:
        self.name, self._url = name, ""
        self._timeout: float | None = None
        self._slowest: dict[str, float] = {}

    @classmethod
    def at(cls, url: str, name: str | None, timeout: float | None) -> "Server":
        server = cls(name or "")
        server._url, server._timeout = url.rstrip("/"), timeout
        if not name:
            try:
                names = server._ask("Info", None, CONNECT_SECONDS, ()).get("models", [])
            except SamplerError as error:
                raise InputError(f"Cannot list the models: {error}.") from None
            if len(names) != 1:
                raise InputError(
                    f"The server at {url} has the models {names}. Choose one with "
                    "umbridge.HTTPModel(url, name)."
                )
            server.name = names[0]
        return server

    def __call__(self, parameters: Vectors, config: Config, /) -> Vectors:
        key, started = json.dumps(config), time.monotonic()
        slowest = self._slowest.get(key)
        patience = FIRST_ANSWER if slowest is None else max(LEAST_PATIENCE, PATIENCE * slowest)
        request = {"name": self.name, "input": parameters, "config": config}
        answer = self._ask("Evaluate", request, self._timeout or patience, PAUSES)
        self._slowest[key] = max(slowest or 0.0, time.monotonic() - started)
        return list(answer["output"])

    def _ask(
        self, verb: str, request: Config | None, seconds: float, pauses: Sequence[float]
    ) -> Any:
        """An evaluation has no side effect, so asking again changes no sample."""
        try:
            import requests
        except ImportError:
            raise InputError("UM-Bridge needs an extra: pip install 'mlmcore[umbridge]'") from None
        where, late = f"the UM-Bridge server at {self._url}", False
        body = None if request is None else json.dumps(request)  # Unlike requests, this keeps inf.
        for pause in (*pauses, 0.0):
            try:
                response = requests.request(
                    "GET" if request is None else "POST",
                    f"{self._url}/{verb}",
                    data=body,
                    headers={"Content-Type": "application/json"},
                    timeout=(CONNECT_SECONDS, seconds),
                )
                if response.status_code not in BUSY:
                    return _answer(where, response.status_code, response.text, body or "")
            except requests.ReadTimeout:
                if late or not pauses:
                    raise SamplerError(
                        f"{where} gave no answer in {seconds:.3g} s. If the model needs longer, "
                        f"raise `timeout`. {RESUME}"
                    ) from None
                late = True
            except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
                pass
            except requests.RequestException as error:
                raise Unreachable(f"{where} cannot be asked ({error})") from None
            time.sleep(pause)
        tries = f", also after {len(pauses)} more tries" * bool(pauses)
        raise Unreachable(f"{where} cannot be reached{tries}. Start it, or check the URL. {RESUME}")


def _answer(where: str, status: int, text: str, asked: str) -> Any:
    """Python's server prints its floats, so that NaN arrives as `nan`, which is no JSON."""
    answer = None
    for spelling in (text, text.replace("nan", "NaN").replace("inf", "Infinity")):
        with contextlib.suppress(ValueError):
            answer = answer or json.loads(spelling)
    if isinstance(answer, dict) and isinstance(error := answer.get("error"), dict):
        raise SamplerError(f"{where} answered {error.get('type')}: {error.get('message')}")
    if status != 200 or not isinstance(answer, dict):
        said = " ".join(text.split())[:80]
        advice = "See its log"
        if "Infinity" in asked or "NaN" in asked:
            advice = "It may not read the infinity or NaN in the config or the input. See its log"
        raise SamplerError(f"{where} answered with the status {status} ({said!r}). {advice}")
    return answer
