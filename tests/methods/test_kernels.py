import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

from egn_core.methods.egn import rank_tests
from egn_core.methods.egn.special import digamma, log_phi, normal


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
