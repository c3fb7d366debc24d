"""Mutilates decks at random: each must be read or refused, quickly and without a traceback.

python -m benchmarks.fuzz DECK... [--trials N]
"""

import argparse
import logging
import random
import re
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from firedrake_topopt import ProblemError
from firedrake_topopt.mesh.reader import read_geometry

_ODD = (
    "",
    "0",
    "-1",
    "1e308",
    "nan",
    "9" * 25,
    "2000000000",
    "THRU",
    ",",
    "*",
    "+",
    '"',
    "=",
    "é",
    "²",
)


def mutilated(chance: random.Random, text: str, others: list[str]) -> str:
    lines = text.split("\n")
    for _ in range(chance.randint(1, 4)):
        # Lines with letters say the most, and are the fewest.
        worded = [
            i for i, line in enumerate(lines) if re.match(r"(?i)\*|(?!grid|chexa)[a-z]", line)
        ]
        at = (
            chance.choice(worded) + chance.randint(0, 1)
            if worded and chance.random() < 0.7
            else None
        )
        at = chance.randrange(len(lines)) if at is None else min(at, len(lines) - 1)
        words = re.split(r"([^\w.]+)", lines[at])
        word, foreign = chance.randrange(len(words)), chance.choice(others).split("\n")
        match chance.randrange(6):
            case 0:
                lines[at] = ""
            case 1:
                lines.insert(at, chance.choice(lines))
            case 2:
                start = chance.randrange(len(foreign))
                lines[at:at] = foreign[start : start + chance.randint(1, 4)]
            case 3:
                lines[at] = lines[at][: chance.randint(0, len(lines[at]))]
            case _:
                words[word] = chance.choice([*_ODD, *re.findall(r"\w+", chance.choice(foreign))])
                lines[at] = "".join(words)
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decks", type=Path, nargs="+")
    parser.add_argument("--trials", type=int, default=20_000)
    arguments = parser.parse_args()
    logging.getLogger("firedrake_topopt").setLevel(logging.ERROR)
    warnings.simplefilter("error")
    texts = [deck.read_text(encoding="latin-1") for deck in arguments.decks]
    outcomes: Counter[str] = Counter()
    slowest = 0.0
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(arguments.trials):
            chance = random.Random(seed)
            which = chance.randrange(len(texts))
            path = Path(scratch, f"deck{arguments.decks[which].suffix}")
            path.write_text(mutilated(chance, texts[which], texts), encoding="utf-8")
            started, outcome = time.monotonic(), "read"
            try:
                read_geometry(path)
            except ProblemError:
                outcome = "refused"
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                own = [frame for frame in frames if "firedrake_topopt" in frame.filename][-1]
                outcome = f"{type(error).__name__} at {Path(own.filename).name}:{own.lineno}"
                if outcome not in outcomes:
                    print(f"seed {seed}: {outcome}: {error}")
            outcomes[outcome] += 1
            slowest = max(slowest, time.monotonic() - started)
    print(dict(outcomes), f"slowest {slowest:.2f} s")


if __name__ == "__main__":
    main()
