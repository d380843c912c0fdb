import json
import math
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import umbridge

import mlmcore
from mlmcore.adapters import umbridge as adapter
from tests.checks import assert_reaches

pytestmark = pytest.mark.slow

CONFIGS = [{"cells": 4}, {"cells": 8}, {"cells": 16}]
RUN = {"rmse": 0.1, "truth": "finest", "seed": 1, "n_jobs": 1}


def inputs(rng):
    return rng.standard_normal(2)


def toy(model, **options):
    return mlmcore.from_umbridge(model, inputs, CONFIGS, [4, 8, 16], **options)


def in_process(parameters, config):
    z, w = parameters[0]
    return [[1 + z + (1 + w) / config["cells"]]]


def unbroken():
    return mlmcore.estimate(toy(in_process), **RUN).levels


@pytest.fixture
def serve(monkeypatch):
    """Starts a server, always on the same free port, and gives its URL."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    servers = []

    def start(*fault, wait=True):
        script = Path(__file__).with_name("umbridge_server.py")
        servers.append(subprocess.Popen([sys.executable, script, *map(str, (port, *fault))]))
        while wait and servers[-1].poll() is None:
            with socket.socket() as client:
                if not client.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.05)
        return f"http://127.0.0.1:{port}"

    yield start
    for server in servers:
        server.kill()
        server.wait()


def test_a_server_gives_the_result_of_its_model_on_any_workers(serve):
    url = serve()
    result = mlmcore.estimate(toy(umbridge.HTTPModel(url, "toy")), **RUN)
    assert_reaches(result, 1 + 1 / 16, 0.1)
    assert [row.cost_per_sample for row in result.levels] == [4, 12, 24]
    assert result.levels == unbroken()
    assert mlmcore.estimate(toy(url), **RUN | {"n_jobs": 2}) == result


def test_a_server_that_dies_loses_no_sample(serve, tmp_path, monkeypatch):
    path, sampler = tmp_path / "run.json", toy(serve("dies", 120))
    with monkeypatch.context() as patch:
        patch.setattr(adapter, "PAUSES", (0.01, 0.01))
        with pytest.raises(mlmcore.SamplerError, match="cannot be reached, also after 2 more"):
            mlmcore.estimate(sampler, checkpoint=path, **RUN)
    stored = [
        tally["fine"]["count"] * (2 if entry["source"]["level"]["coarse"] else 1)
        for entry in json.loads(path.read_text())["checkpoint"]["sources"]
        for tally in filter(None, [entry["tally"], *entry["early"].values()])
    ]
    assert sum(stored) in (118, 119)  # Half of a pair may be lost with the call that failed.
    serve(wait=False)  # The run tries again until this one is up.
    result = mlmcore.estimate(sampler, checkpoint=path, **RUN)
    assert (result.levels, result.warnings) == (unbroken(), [])


def test_one_late_answer_is_asked_for_again(serve):
    assert mlmcore.estimate(toy(serve("stalls", 9), timeout=1.5), **RUN).levels == unbroken()


@pytest.mark.parametrize(
    ("fault", "said"),
    [("hangs", "no answer in 0.5 s.*`timeout`"), ("raises", "status 500"), ("nan", "NaN")],
)
def test_a_failing_server_is_named(serve, fault, said):
    with pytest.raises(mlmcore.SamplerError, match=said):
        mlmcore.estimate(toy(serve(fault, 1), timeout=0.5), **RUN)


def test_a_wrong_input_gets_the_servers_message(serve):
    sampler = mlmcore.from_umbridge(serve(), lambda rng: rng.random(3), CONFIGS)
    with pytest.raises(mlmcore.SamplerError, match=r"InvalidInput.*Expected 2 but got 3"):
        mlmcore.estimate(sampler, **RUN)


def test_a_server_that_is_down_is_named(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(mlmcore.InputError, match="cannot be reached"):
            toy(f"http://127.0.0.1:{closed.getsockname()[1]}")


def test_a_server_gets_infinity_as_it_is_and_keys_as_text(serve):
    configs = [config | {"cap": math.inf, "shifts": {1: 5.0}} for config in CONFIGS]
    with pytest.warns(UserWarning, match="as text"):
        sampler = mlmcore.from_umbridge(serve(), inputs, configs)
    assert_reaches(mlmcore.estimate(sampler, **RUN), 6 + 1 / 16, 0.1)
