"""A bar on a terminal, and plain lines elsewhere."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from helpers import ENVIRONMENT, write_problem

from firedrake_topopt.estimates import steps_left


def test_steps_left_follow_the_warm_up_and_then_the_errors_fall():
    assert steps_left([1.0, 5.0], 1e-2, warming=40) > 40
    assert steps_left([1.0, 0.1, 1e-2, 1e-3], 1e-6, warming=-50) == pytest.approx(3)
    assert steps_left([1.0, 2.0, 3.0, 4.0], 1e-6, warming=-50) is None


@pytest.mark.parametrize("launcher", [[], ["mpiexec", "-n", "1"]], ids=["alone", "mpiexec"])
def test_a_terminal_gets_a_bar_with_the_stage_and_the_time_left(tmp_path, launcher):
    path = write_problem(tmp_path, (8, 4), {"solver.max_steps": 5})
    screen, terminal = pty.openpty()
    command = [
        *launcher,
        sys.executable,
        "-m",
        "firedrake_topopt",
        "run",
        path,
        "-o",
        tmp_path / "run",
    ]
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "100"}
    streams = {"stdin": subprocess.DEVNULL, "stdout": terminal, "stderr": terminal}
    with subprocess.Popen(command, env=environment, **streams):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # at the end of a terminal's output
            while part := os.read(screen, 4096):
                shown += part
    os.close(screen)
    for words in ("setting up", "warm-up", "0:00:00 left", "━", "Not converged"):
        assert words in shown.decode()
    assert "energy" not in shown.decode()
