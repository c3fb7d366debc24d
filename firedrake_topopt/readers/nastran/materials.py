"""The properties, each with its material."""

from ..record import MeshFile, joined
from ..source import Source
from ..statics import Section
from .tokens import Entry
from .vocabulary import PROPERTIES


def sections_of(cards: list[Entry], mesh: MeshFile, source: Source) -> list[Section]:
    materials = {card.word(0): card for card in cards if card.name == "MAT1"}
    scales = [c for c in cards if c.name == "PARAM" and c.word(0) == "WTMASS"]
    to_mass = source.real(scales[0].word(1), scales[0].line) if scales else 1.0
    sections = []
    for card in (card for card in cards if PROPERTIES.fullmatch(card.name)):
        if (members := mesh.sets.get(f"{mesh.dimension}D property {card.word(0)}")) is None:
            continue
        if card.name.startswith("PCOMP") or card.word(1) not in materials:
            cause = f"{card.name} {card.word(0)} has no isotropic MAT1, so it cannot be taken"
            raise source.error(card.line, cause)
        material = materials[card.word(1)]
        modulus, shear, ratio, density = (
            source.real(material.word(k), material.line) for k in range(1, 5)
        )
        if not material.word(1):
            modulus = 2 * shear * (1 + ratio)
        elif shear and not material.word(3):
            ratio = modulus / (2 * shear) - 1
        elif shear and abs(modulus / (2 * shear * (1 + ratio) or 1) - 1) > 0.01:
            source.warn(material.line, "MAT1's G does not suit its E and NU, and is left out.")
        flat = card.name in ("PSHELL", "PPLANE") and card.word(2)
        thickness = source.real(card.word(2), card.line) if flat else None
        label, elements = card.label(source), joined(members.elements)
        sections.append(Section(label, elements, modulus, ratio, to_mass * density, thickness))
    return sections
