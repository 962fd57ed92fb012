"""A short version of the soak benchmark, with each kind of fault."""

import subprocess
import sys

import pytest

from tests.support.environment import ROOT

pytestmark = pytest.mark.service


def test_five_days_of_faults():
    """In a process of its own, since it forks."""
    command = [sys.executable, "-m", "tests.benchmarks", "soak", "5", "16"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "days equal to their replay: 5" in done.stdout
    assert "'killed'" in done.stdout
