"""The two options that every demo script takes."""

import argparse
import sys
from pathlib import Path

# Set aside before Firedrake loads, or PETSc would take them for its own.
_GIVEN, sys.argv[1:] = sys.argv[1:], []


def parse(name: str, description: str | None) -> tuple[Path, bool]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path("results", name))
    parser.add_argument("--quick", action="store_true", help="a coarse version, in seconds")
    arguments = parser.parse_args(_GIVEN)
    arguments.output.mkdir(parents=True, exist_ok=True)
    return arguments.output.resolve(), arguments.quick
