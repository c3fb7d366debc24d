"""A skin as plain arrays, for a checkpoint."""

from collections.abc import Mapping

import numpy as np

from .skin import Skin, Source


def as_arrays(skin: Skin, prefix: str = "skin") -> dict[str, np.ndarray]:
    arrays = {"points": skin.points, "facets": skin.facets, "faces": skin.faces}
    if skin.source:
        content, suffix, scale = skin.source
        arrays["source"] = np.frombuffer(content, np.uint8)
        arrays |= {"suffix": np.array(suffix), "scale": np.array(scale)}
    arrays = {f"{prefix}_{name}": array for name, array in arrays.items()}
    for index, body in enumerate(skin.bodies):
        arrays |= as_arrays(body, f"{prefix}_{index}")
    return arrays


def from_arrays(arrays: Mapping[str, np.ndarray], prefix: str = "skin") -> Skin | None:
    own = {name.removeprefix(f"{prefix}_"): array for name, array in arrays.items()}
    if f"{prefix}_points" not in arrays:
        return None
    bodies: list[Skin] = []
    while body := from_arrays(arrays, f"{prefix}_{len(bodies)}"):
        bodies.append(body)
    source = None
    if "source" in own:
        source = Source(own["source"].tobytes(), str(own["suffix"]), float(own["scale"]))
    return Skin(own["points"], own["facets"], own["faces"], bodies=bodies, source=source)
