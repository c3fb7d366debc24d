"""Stores the runs that later releases must open. Run it with a release on PYTHONPATH.

Each problem is stopped after a few steps. ends.json has the energy at which that release ends
when it resumes them.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
STEPS, RANKS = 6, {"block": 2}


def command(*arguments, ranks=1):
    program = ["mpiexec", "-n", str(ranks), sys.executable, "-P", "-m", "firedrake_topopt"]
    done = subprocess.run([*program, *map(str, arguments)], check=False)
    assert done.returncode in (0, 3)


def main():
    from firedrake_topopt.version import FORMAT

    target, ends = HERE / f"format-{FORMAT}", {}
    target.mkdir()
    for problem in sorted((HERE / "problems").glob("*.toml")):
        folder = target / problem.stem
        if problem.stem == "study":
            command("study", problem, "-o", folder)
            continue
        short = f"solver.max_steps={STEPS}"
        command("run", problem, "-o", folder, "--set", short, ranks=RANKS.get(problem.stem, 1))
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(folder, Path(scratch, "run"))
            command("run", problem, "-o", copy, "--resume")
            summary = json.loads((copy / "summary.json").read_text())
            assert summary["converged"], problem
            ends[problem.stem] = summary["energy"]
            if problem.stem == "beam":
                shutil.copytree(copy, target / "finished")
    (target / "ends.json").write_text(json.dumps(ends, indent=2) + "\n")
    # Nothing reads the pictures and fields back, but for the designs in a study's figure.
    for path in list(target.rglob("*")):
        if path.name == "problem.toml":
            path.write_text(path.read_text().replace(str(HERE), "../.."))
        elif path.name == "design.png" and "cases" in path.parts:
            continue
        elif path.suffix in (".png", ".html", ".vtu", ".pvtu", ".pvd") or path.name == ".lock":
            path.unlink()


if __name__ == "__main__":
    main()
