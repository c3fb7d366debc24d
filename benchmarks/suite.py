"""The part on the suite's problems: against pyMOTO's, against `verify`, and under limits."""

import argparse
import json
import logging
import time
from pathlib import Path
from typing import Any

import numpy as np

import firedrake_topopt as topopt
from benchmarks import peers
from benchmarks.cut import cut_compliances, shares_inside
from benchmarks.suite_problems import BEAMS, HELD_OUT, TUNED, Tables, with_mesh

PEER_FIGURES = Path(__file__).with_name("pymoto.json")
BOXES = {name: tables for name, tables in (TUNED | HELD_OUT).items() if "cells" in tables["mesh"]}
# pyMOTO would leave their light, spread loads on grey, which the cut removes.
WITH_A_SKIN = {"deck", "mast", "footbridge"}


def renew(folder: Path) -> None:
    """pyMOTO's cut compliances. A design that is in the folder already is not made again."""
    figures, python = {}, peers.install(folder)
    for name, tables in BOXES.items():
        if not (density := folder / f"{name}-mma" / "density.npy").exists():
            peers.optimise(python, tables, density.parent, "mma", 1, skin=name in WITH_A_SKIN)
        (figures[name],) = cut_compliances(topopt.Problem.from_dict(tables), [np.load(density)])
    PEER_FIGURES.write_text(json.dumps(figures, indent=2) + "\n")


def _verified(tables: Tables, output: Path) -> tuple[topopt.Result, dict[str, Any], dict[str, Any]]:
    result = topopt.optimize(topopt.Problem.from_dict(tables), output=output, overwrite=True)
    started, found = time.perf_counter(), topopt.verify(output)
    return (
        result,
        found,
        {
            "converged": result.converged,
            "solves": result.linear_solves,
            "seconds to verify": time.perf_counter() - started,
            "warnings": result.warnings + found["warnings"],
        },
    )


def stiffest(name: str, folder: Path) -> dict[str, Any]:
    tables, output = with_mesh(name, folder), folder / name
    result, found, figures = _verified(tables, output)
    for key in ("compliance", "displacement_max"):
        figures[f"{key} over verified"] = result.part[key] / found[key]
    if name in BOXES:
        problem = topopt.Problem.from_dict(tables)
        topopt.export(output, stl=output / "part.stl")
        (cut,) = cut_compliances(problem, [shares_inside(output / "part.stl", problem)])
        figures["cut over pyMOTO's"] = cut / json.loads(PEER_FIGURES.read_text())[name]
    return figures


def lightest(name: str, folder: Path) -> dict[str, Any]:
    """Under twice the solid's compliance; or where there is one force, that motion along it."""
    tables = with_mesh(name, folder)
    upper = 2 * topopt.check(topopt.Problem.from_dict(tables))["solid_compliance"]
    limit, (load, *others) = {"compliance": upper}, tables["load"]
    if not others and "force" in load:
        limit = {"displacement": upper / np.linalg.norm(load["force"]), "where": load["where"]}
    tables = tables | {"limit": [limit], "design": {"objective": "volume"}}
    result, found, figures = _verified(tables, folder / f"{name}-lightest")
    (reached,) = found["limits"].values()
    share = found["volume"] / result.volume
    return figures | {"verified over limit": reached["value"] / reached["limit"], "volume": share}


def against_sand(name: str, _: Path) -> dict[str, Any]:
    """The default strategy's energy, at the paper's parameters."""
    problem = topopt.Problem.from_dict(BEAMS[name], {"design.stiffness_exponent": 10})
    ours, sand = (topopt.optimize(problem, strategy=s) for s in ("accelerated", "sand"))
    return {
        "converged": ours.converged and sand.converged,
        "energy over SAND's": ours.energy / sand.energy,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/suite"))
    parser.add_argument("--lightest", action="store_true", help="the least material under a limit")
    parser.add_argument("--sand", action="store_true", help="the energy on long beams")
    parser.add_argument("--renew", action="store_true", help="run pyMOTO, in a quarter of an hour")
    arguments = parser.parse_args()
    logging.getLogger("firedrake_topopt").setLevel(logging.ERROR)
    if arguments.renew:
        return renew(arguments.output)
    ratios = {}
    task = against_sand if arguments.sand else lightest if arguments.lightest else stiffest
    for name in arguments.names or (BEAMS if arguments.sand else TUNED | HELD_OUT):
        figures = task(name, arguments.output.resolve())
        ratios[name] = figures.get("cut over pyMOTO's")
        rounded = {k: round(v, 3) if isinstance(v, float) else v for k, v in figures.items()}
        print(f"{name:20}", json.dumps(rounded), flush=True)
    for title, half in (("tuned", TUNED), ("held out", HELD_OUT)):
        if some := [ratios[name] for name in half if ratios.get(name)]:
            mean = np.exp(np.log(some).mean())
            print(f"cut over pyMOTO's, {title}: geometric mean {mean:.3f}, worst {max(some):.3f}")


if __name__ == "__main__":
    main()
