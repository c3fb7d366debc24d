"""The memory that a run may count on."""

import json

import pytest
from helpers import python, write_problem

from firedrake_topopt.estimates import control_group_limits


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("5:memory:/job/step\n1:name=systemd:/other", "memory/job/memory.limit_in_bytes"),
        ("5:cpu,memory:/docker/unseen\n0::/", "memory/memory.limit_in_bytes"),
    ],
)
def test_limits_of_both_versions_of_control_groups(tmp_path, membership, file):
    files = {"proc/self/cgroup": membership, f"sys/fs/cgroup/{file}": "4096\n"}
    for name, text in (files | {"sys/fs/cgroup/memory.max": "max\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert control_group_limits(tmp_path) == [4096]


SMALL_MACHINE = """
import json, sys, firedrake_topopt as topopt
from firedrake_topopt import estimates, progress
estimates.machine_bytes = lambda: 0.5 * estimates.GIB
study = topopt.Study(topopt.Problem.from_file(sys.argv[1]), {"design.volume_fraction": [0.4, 0.5]})
rows = topopt.run_study(study, sys.argv[2])
if progress.world_rank() == 0:
    print(json.dumps([row["stop_reason"] for row in rows]))
"""


def test_the_teams_of_a_study_share_the_machine(tmp_path):
    """One rank's 0.3 GiB fit into the machine, but not into half of it."""
    done = python("-c", SMALL_MACHINE, write_problem(tmp_path, (8, 4)), tmp_path / "out", ranks=2)
    assert ["GiB of memory" in reason for reason in json.loads(done.stdout)] == [True, True]
