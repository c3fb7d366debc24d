"""What the element types and the keywords mean. Names are in capitals, without blanks."""

import re
from functools import cache
from typing import NamedTuple

from ..omissions import classify


class ElementType(NamedTuple):
    shape: str | None
    nodes: int
    kind: str  # in words, for when it is left out
    plane: str | None = None


_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_FLAT = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
SHELLS, PLANE, TRUSSES, AXISYMMETRIC = "shells", "plane elements", "trusses", "axisymmetric"
# The letters before the number of nodes; what follows it changes neither shape nor order.
_FAMILIES = {
    "C3D|DC3D|DCC3D|Q3D|F3D": (_SOLIDS, "solids", None),
    "CPS": (_FLAT, PLANE, "stress"),
    "CPE": (_FLAT, PLANE, "strain"),
    "DC2D|DCC2D": (_FLAT, PLANE, None),
    "S|STRI|DS|M3D": (_FLAT, SHELLS, "stress"),
    "T2D|T3D": ({2: "line", 3: "line"}, TRUSSES, None),
}
_SHAPELESS = {
    AXISYMMETRIC: r"(D?C|CG|S|M|MG|DS|DCC|AC|R|COH|GK|CIN|SFM)AX\w*",
    "beams": r"B\d\d\w*|PIPE\w*|ELBOW\w*|FRAME\w*",
    "springs and dashpots": r"SPRING\w*|DASHPOT\w*|JOINT\w*",
    "connectors and couplings": r"CONN\dD2|DCOUP\dD",
    "contact elements": r"D?GAP\w*|IT[ST]\w*",
    "point masses": r"MASS|ROTARYI|HEATCAP",
    "rigid elements": r"RB?\dD\d",
    "continuum shells": r"SC\dR\w*|CSS8",
    "cohesive and gasket elements": r"COH\w+|GK\w+",
    "surface elements": r"SFM\w+",
    "generalised plane strain elements": r"CPEG\w+",
    "fluid, acoustic and infinite elements": r"D|FP\w+|F2D\w+|AC\w+|ASI\w+|CIN\w+|EM?C\dD\w+",
    "user elements and substructures": r"V?U\d+|Z\d+",
}


@cache
def element_type(name: str) -> ElementType | None:
    for family, (shapes, kind, plane) in _FAMILIES.items():
        match = re.fullmatch(rf"(?:{family})(2[07]|1[035]|\d)[A-Z]*5?", name)
        if match and int(match[1]) in shapes:
            return ElementType(shapes[int(match[1])], int(match[1]), kind, plane)
    shapeless = classify(name, _SHAPELESS)
    return ElementType(None, 0, shapeless) if shapeless else None


# These make or move nodes and elements, so no mesh can be had without them.
MESH_MAKERS = re.compile(
    "NGEN|NFILL|NCOPY|NMAP|ELGEN|ELCOPY|IMPORT|SYMMETRICMODELGENERATION|PARAMETERSHAPEVARIATION"
)
SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION", "SHELLGENERALSECTION")
CONDITIONS = re.compile("BOUNDARY|CLOAD|DLOAD|DSLOAD|INERTIARELIEF")
NOT_HONOURED = {
    "contact conditions": r"CONTACT(PAIR|INCLUSIONS|INTERFERENCE)?|CLEARANCE",
    "couplings and constraints": r"(KINEMATIC|DISTRIBUTING|SHELLTOSOLID)?COUPLING|EQUATION|MPC"
    r"|RIGIDBODY|EMBEDDEDELEMENT|FASTENER|CYCLICSYMMETRYMODEL|SUBMODEL",
    "bolt preloads": r"PRE-TENSIONSECTION",
    "elastic foundations": r"FOUNDATION",
    "reinforcements and added matrices": r"REBAR\w*|MATRIX(INPUT|ASSEMBLE)",
    "changes of material": r"CHANGE(MATERIAL|SOLIDSECTION)",
    "changes of the mesh": r"MODELCHANGE|IMPERFECTION|ADJUST|NODALTHICKNESS|DISPLAYBODY",
    "non-linear materials": r"HYPER\w+|HYPOELASTIC|\w*PLASTIC(ITY)?|USERMATERIAL|CREEP"
    r"|VISCOELASTIC|DRUCKERPRAGER|MOHRCOULOMB|CONCRETE|NO(TENSION|COMPRESSION)",
}
# The rest of what is known: output, procedures, other physics, and details of the above.
HARMLESS = re.compile(
    r"HEADING|PREPRINT|RESTART|PARAMETER|(END)?(STEP|ASSEMBLY)|OUTPUT|\w+(OUTPUT|PRINT|FILE)"
    r"|MATERIAL|ELASTIC|DENSITY|EXPANSION|DAMPING|DEPVAR|\w*SECTIONS?|SECTIONCONTROLS|ORIENTATION"
    r"|TRANSFORMF?|AMPLITUDE|TIMEPOINTS|INITIALCONDITIONS|PHYSICALCONSTANTS|VALUESATINFINITY"
    r"|\w*CONDUCT(IVITY|ANCE)|SPECIFIC\w+|LATENTHEAT|FLUID\w+|MAGNETIC\w+|\w*HARDENING|\w+F"
    r"|SURFACE(INTERACTION|BEHAVIOR)|FRICTION|CONTACT\w+|GAP\w*|SPRING|DASHPOT|MASS|ROTARYINERTIA"
    r"|KINEMATIC|DISTRIBUTING|CONNECTOR\w+|NORMAL|DESIGNVARIABLES|DISTRIBUTION(TABLE)?|FILM\w*"
    r"|HOURGLASSSTIFFNESS|TRANSVERSESHEARSTIFFNESS|UNITSYSTEM|CONSTRAINTCONTROLS|TIMEINCREMENT"
)
