import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

from egn_core.methods.egn import rank_tests
from egn_core.methods.egn.special import digamma, log_phi, normal
from tests.support.environment import ROOT


def test_special_functions_are_scipys():
    x = np.concatenate([np.linspace(-45, 12, 1777), [-30, 8, -1e3]])
    assert (
        pytest.approx(np.array([special.ndtr(x), stats.norm.pdf(x)]), abs=1e-7)
        == np.array([*map(normal, x)]).T
    )
    value, slope, _ = np.array([*map(log_phi, x)]).T
    assert value == pytest.approx(special.log_ndtr(x), abs=1e-7)
    assert slope == pytest.approx(
        np.exp(stats.norm.logpdf(x) - special.log_ndtr(x)), abs=1e-5, rel=1e-8
    )
    x = np.geomspace(0.01, 2000, 50)
    expected = np.array([special.digamma(x), special.polygamma(1, x)])
    assert pytest.approx(expected, rel=1e-10) == np.array([*map(digamma, x)]).T
    assert np.isnan([normal(np.nan)[0], log_phi(np.nan)[0], digamma(np.nan)[0]]).all()


def test_rank_products_are_those_of_scipys_ranks():
    members = np.random.default_rng(0).integers(0, 4, (40, 7)).astype(np.float32)
    members[0], members[1, 3] = 2, np.nan
    centred = 2 * stats.rankdata(members[2:], axis=1) - 8
    assert (rank_tests.rank_products(members) == centred.T @ centred).all()


def test_stored_machine_code_lapses_when_a_kernel_that_it_calls_changes(tmp_path):
    head = "from egn_core.data.kernels import compiled\n"
    body = "@compiled\ndef outer(): return inner()\nprint(outer())"
    (tmp_path / "caller.py").write_text(f"{head}from callee import inner\n{body}")
    for value in ("1", "22"):
        (tmp_path / "callee.py").write_text(f"{head}@compiled\ndef inner(): return {value}")
        printed = subprocess.check_output([sys.executable, tmp_path / "caller.py"], text=True)
        assert printed.strip() == value


KERNEL = """from egn_core.data.kernels import compiled
@compiled
def double(x): return 2 * x
@compiled
def treble(x): return 3 * x
print(double(2), treble(2), sum(double.stats.cache_hits.values()))
"""
FULL_DISK = """import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def run_kernel(folder, code=KERNEL, **env):
    """What it prints, and its warnings."""
    (folder / "kernel.py").write_text(code)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | env
    command = [sys.executable, folder / "kernel.py"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    return done.stdout.split(), done.stderr.splitlines()


def test_a_damaged_kernel_cache_is_made_again(tmp_path):
    assert run_kernel(tmp_path) == (["4", "6", "0"], [])
    for pattern in ("*.nbi", "*.nbc"):
        for path in (tmp_path / "cache").rglob(pattern):
            path.write_bytes(path.read_bytes()[:40])
        assert run_kernel(tmp_path) == (["4", "6", "0"], [])
        assert run_kernel(tmp_path) == (["4", "6", "1"], [])


def test_it_says_once_that_there_is_no_place_for_the_kernel_cache(tmp_path):
    (file := tmp_path / "__pycache__").touch()  # not even root can make a folder in a file
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"), f"{file}/x")
    printed, (warning,) = run_kernel(tmp_path, **places)
    assert printed == ["4", "6", "0"]
    assert "kernel cache cannot be written" in warning
    assert "Set NUMBA_CACHE_DIR" in warning


def test_a_full_disk_under_the_kernel_cache_is_only_a_warning(tmp_path):
    printed, (warning,) = run_kernel(tmp_path, KERNEL.replace("print(", f"{FULL_DISK}print("))
    assert printed == ["4", "6", "0"]
    assert "kernel cache cannot be written (File too large)" in warning


AFTER_WARM_UP = """import datetime, gc, pathlib, sys, numba
from egn_core.demo import warm_up
from flows.commands.setup import _build_demo
from tests.support.commands import backfill
def loaded():
    kernels = [one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher]
    return {(k.__name__, s) for k in kernels if "egn_core" in k.__module__ for s in k.signatures}
warm_up.compile_quality_control(), warm_up.compile_methods()
before, folder, day = loaded(), pathlib.Path(sys.argv[1]), datetime.date(2025, 5, 1)
_build_demo(folder, day)
assert backfill(folder / "egn.toml", [day - datetime.timedelta(1)])[0].new
assert len(before) > 15 and loaded() == before, loaded() - before
"""


@pytest.mark.slow
def test_the_warm_up_compiles_all_that_a_forecast_with_inflow_needs(tmp_path):
    command = [sys.executable, "-c", AFTER_WARM_UP, tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
