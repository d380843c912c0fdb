"""A real UM-Bridge server on loopback: `umbridge_server.py PORT [FAULT AT_CALL]`."""

import functools
import itertools
import os
import sys
import time

import umbridge
from aiohttp import web

CALLS = itertools.count(1)
PORT, FAULT, AT_CALL = (*sys.argv[1:], "none", "0")[:3]


class Toy(umbridge.Model):
    def get_input_sizes(self, config):
        return [2]

    def get_output_sizes(self, config):
        return [1]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        if next(CALLS) == int(AT_CALL):
            if FAULT == "dies":
                os._exit(1)
            if FAULT == "raises":
                raise RuntimeError("the mesh is tangled")
            if FAULT == "nan":
                return [[float("nan")]]
            time.sleep(3)
        z, w = parameters[0]
        shift = min(config.get("shifts", {}).get("1", 0), config.get("cap", 0))
        return [[shift + 1 + z + (1 + w) / config["cells"]]]


web.run_app = functools.partial(web.run_app, host="127.0.0.1")
umbridge.serve_models([Toy("toy")], int(PORT), max_workers=1 if FAULT == "hangs" else 2)
