"""Run a benchmark: python -m tests.benchmarks NAME [PART...]"""

import argparse
import importlib
import sys

from tests.support import environment

NEEDS_REAL_DATA = {
    "simulation": False,
    "faults": False,
    "soak": False,
    "cluster": False,
    "history": False,
    "reading": False,
    "report": False,
    "ranks": True,
    "constants": True,
    "ablation": True,
    "storms": True,
    "screening": True,
    "skill": True,
    "inflow": True,
    "speed": True,
}

parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
parser.add_argument("name", choices=NEEDS_REAL_DATA)
parser.add_argument(
    "parts",
    nargs="*",
    help="for speed, faults, inflow and reading; default: all. For soak: days, faults, seed",
)
options = parser.parse_args()
if NEEDS_REAL_DATA[options.name] and environment.REAL_DATA is None:
    sys.exit(f"The {options.name} benchmark needs the real data: set EGN_REAL_DATA to its folder.")
environment.isolate()
sys.stdout.reconfigure(line_buffering=True)
importlib.import_module(f"tests.benchmarks.{options.name}").main(*options.parts)
