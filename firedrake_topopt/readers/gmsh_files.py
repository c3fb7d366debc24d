"""Gmsh's own files, MED and UNV, through Gmsh."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ProblemError
from .apart import unreadable
from .gmsh_session import started
from .record import BY_DIMENSION, SHAPES, Block, Labels, MeshFile, Set, joined
from .source import read_text

_SHAPES = {sizes: shape for shape, sizes in SHAPES.items()}
_SAVE_ALL = (
    "holds nothing: Gmsh drops the groups from format 2.2 when Mesh.SaveAll = 1; "
    "save the mesh without it, or in format 4.1"
)


def read(path: Path, scratch: Path) -> MeshFile:
    # Alone in its folder, because Gmsh would run a script that lies beside it as NAME.opt.
    copy, content = scratch / f"mesh{path.suffix.lower()}", _vetted(path)
    copy.write_bytes(content)
    gmsh = started(path, MedImportGroupsOfNodes=1)
    _open(gmsh, copy)
    old = copy.suffix == ".msh" and not re.search(rb"\$MeshFormat\s+4", content[:10_000])
    mesh, nodes, tags, entities = _elements(gmsh, by_number=old)
    elements = Labels(tags, np.arange(len(tags)))
    mesh.add_field("gmsh:geometrical", entities)
    _add_views(gmsh, mesh, elements)
    if copy.suffix == ".unv":
        _add_node_groups(content.decode(), mesh, nodes)
    titles = _titles(content) if old else None
    groups = _tagged_cells(gmsh, copy) if old else _physical_groups(gmsh)
    _add_groups(gmsh, mesh, elements, groups, titles)
    return mesh


def _vetted(path: Path) -> bytes:
    """Gmsh takes whatever it does not recognise for a script, and runs it."""
    raw, suffix = path.read_bytes(), path.suffix.lower()
    if suffix == ".med":
        if not raw.startswith(b"\x89HDF"):
            raise unreadable("a MED file is HDF5")
        return raw
    if not re.match(rb"\$MeshFormat\s+\S+ 1 ", raw):
        raw = read_text(raw).strip("\n").encode() + b"\n"
    if suffix == ".unv":
        if not re.match(rb"\s*-1\s", raw) or not re.search(rb"\n\s*-1\s*$", raw[-200:]):
            raise unreadable("a universal file begins and ends with -1")
        return raw
    raw = re.sub(rb"(?s)\A\s*(\$Comments.*?\$EndComments\s*)*", b"", raw, count=1)
    if not raw.startswith((b"$MeshFormat", b"$NOD")):
        raise unreadable("Gmsh's files begin with $MeshFormat")
    if not re.search(rb"(?i)\$End\w+\s*$", raw[-200:]):
        raise ProblemError("is truncated: its last section does not end")
    return raw


def _open(gmsh: Any, path: Path) -> None:
    try:
        gmsh.merge(str(path))
    except Exception as error:  # Gmsh raises nothing narrower
        raise unreadable(str(error).replace(str(path), "it")) from None


def _elements(gmsh: Any, by_number: bool) -> tuple[MeshFile, Labels, np.ndarray, np.ndarray]:
    """The mesh, its nodes' tags, and each element's tag and entity."""
    numbers, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(numbers) if by_number else slice(None)  # as they stand in the file
    mesh = MeshFile(coordinates.reshape(-1, 3)[order])
    nodes = Labels(numbers[order].astype(int), np.arange(len(numbers)))
    found: dict[int, list[tuple[np.ndarray, ...]]] = {}
    for dimension, entity in gmsh.model.getEntities():
        for kind, tags, members in zip(
            *gmsh.model.mesh.getElements(dimension, entity), strict=True
        ):
            found.setdefault(kind, []).append((tags, members, np.full(len(tags), entity)))
    all_tags, entities = [], []
    for kind, pieces in found.items():
        name, dimension, _, width, _, corners = gmsh.model.mesh.getElementProperties(kind)
        if (dimension, corners) not in _SHAPES:
            raise ProblemError(f"has cells of the kind {name}, which is not supported")
        tags, members, owners = (np.concatenate(p).astype(int) for p in zip(*pieces, strict=True))
        rows, known = nodes.find(members.reshape(-1, width))
        if not known.all():
            raise ProblemError("has cells that refer to nodes which it lacks")
        mesh.blocks.append(Block(_SHAPES[dimension, corners], rows))
        all_tags.append(tags)
        entities.append(owners)
    return mesh, nodes, joined(all_tags), joined(entities)


def _add_views(gmsh: Any, mesh: MeshFile, elements: Labels) -> None:
    for view in gmsh.view.getTags():
        try:
            kind, tags, values, _, components = gmsh.view.getHomogeneousModelData(view, 0)
        except Exception:  # a view that is not on the mesh
            continue
        rows, known = elements.find(np.array(tags, dtype=int))
        if kind == "ElementData" and components == 1:
            whole = np.zeros(mesh.starts[-1])
            whole[rows[known]] = np.array(values)[known]
            mesh.add_field(gmsh.option.getString(f"View[{gmsh.view.getIndex(view)}].Name"), whole)


def _tags_in(gmsh: Any, dimension: int, entities: list[int]) -> np.ndarray:
    blocks = (gmsh.model.mesh.getElements(dimension, entity)[1] for entity in entities)
    return joined([tags.astype(int) for block in blocks for tags in block])


def _physical_groups(gmsh: Any) -> dict[tuple[int, int], np.ndarray]:
    return {
        group: _tags_in(gmsh, group[0], gmsh.model.getEntitiesForPhysicalGroup(*group))
        for group in gmsh.model.getPhysicalGroups()
    }


def _tagged_cells(gmsh: Any, path: Path) -> dict[tuple[int, int], np.ndarray]:
    """In format 2.2 each cell has its own group, where Gmsh would give it those of its entity."""
    gmsh.clear()
    gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
    _open(gmsh, path)
    return {(d, tag): _tags_in(gmsh, d, [tag]) for d, tag in gmsh.model.getEntities() if tag}


def _titles(content: bytes) -> dict[tuple[int, int], str]:
    """Gmsh does not list the name of a group that holds nothing."""
    section = re.search(rb"(?s)\$PhysicalNames(.*?)\$EndPhysicalNames", content)
    rows = re.findall(rb'(\d) +(\d+) +"(.*)"', section[1] if section else b"")
    return {(int(d), int(tag)): name.decode(errors="replace") for d, tag, name in rows}


def _add_groups(
    gmsh: Any,
    mesh: MeshFile,
    elements: Labels,
    groups: dict[tuple[int, int], np.ndarray],
    titles: dict[tuple[int, int], str] | None,
) -> None:
    if titles is None:
        titles = {group: gmsh.model.getPhysicalName(*group).strip() for group in groups}
    by_number = mesh.fields["gmsh:physical"] = {}
    for dimension, number in groups | titles:
        rows, known = elements.find(groups.get((dimension, number), joined([])))
        members = Set(elements=[rows[known]], fault="" if groups else _SAVE_ALL)
        key = f"{BY_DIMENSION[dimension]} {number}"
        mesh.sets[key] = members
        mesh.name(str(number), key)
        by_number.setdefault(str(number), []).append(key)
        if title := titles.get((dimension, number)):
            # A name given in two dimensions is meant for both.
            mesh.sets.setdefault(f"group {title}", Set()).add(members)
            mesh.name(title, f"group {title}")


def _add_node_groups(text: str, mesh: MeshFile, nodes: Labels) -> None:
    """Of a universal file's groups, Gmsh reads only the elements."""
    for body in re.findall(r"(?ms)^ +-1 *\n +24(?:35|52|67|77) *\n(.*?)^ +-1 *$", text):
        lines, at = body.split("\n"), 0
        while at + 1 < len(lines):
            end = at + 2 + (abs(int(lines[at].split()[7])) + 1) // 2
            members = np.array(" ".join(lines[at + 2 : end]).split(), dtype=int).reshape(-1, 4)
            rows, known = nodes.find(members[members[:, 0] == 7, 1])
            if known.any():
                title = lines[at + 1].strip()
                mesh.sets[f"nodes {title}"] = Set(nodes=[rows[known]])
                mesh.name(title, f"nodes {title}")
            at = end
