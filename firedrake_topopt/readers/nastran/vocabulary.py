"""What the cards mean."""

import re
from typing import NamedTuple


class ElementType(NamedTuple):
    shape: str
    nodes: int  # at most
    kind: str  # in words, for when it is left out
    plane: str | None = None


SHELLS = "shells"
ELEMENTS = {
    "CHEXA": ElementType("hexahedron", 20, "solids"),
    "CTETRA": ElementType("tetra", 10, "solids"),
    "CPENTA": ElementType("wedge", 15, "solids"),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ElementType("pyramid", 13, "solids")),
    **dict.fromkeys(("CQUAD4", "CQUADR"), ElementType("quad", 4, SHELLS)),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ElementType("triangle", 3, SHELLS)),
    "CQUAD8": ElementType("quad", 8, SHELLS),
    "CQUAD": ElementType("quad", 9, SHELLS),
    "CTRIA6": ElementType("triangle", 6, SHELLS),
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), ElementType("line", 2, "beams and rods")),
    **{
        name: ElementType(shape, nodes, "plane elements", plane)
        for letter, plane in (("N", "strain"), ("S", "stress"))
        for name, shape, nodes in (
            (f"CPLST{letter}3", "triangle", 3),
            (f"CPLST{letter}4", "quad", 4),
            (f"CPLST{letter}6", "triangle", 6),
            (f"CPLST{letter}8", "quad", 8),
            (f"CTPST{letter}", "triangle", 6),
            (f"CQPST{letter}", "quad", 8),
        )
    },
}
PROPERTIES = re.compile(r"PSOLID|PLSOLID|PSHELL|PCOMP\w*|PL?PLANE|PBARL?|PBEAML?|PROD|PTUBE|PBCOMP")
AXISYMMETRIC = re.compile(r"CQUADX\d?|CTRIAX6?|CTRAX\d|C[QT]AXI|CCONEAX|CTRAPAX|CTRIAAX")
MESH_MAKERS = re.compile(r"GRIDB|GRIDG|EGRID|CGEN|CORD3[GR]|CORD4R|INSTNCE|RELOC")
CONDITIONS = re.compile(r"SPC[1D]?|(FORCE|MOMENT)[12]?|PLOAD\w*|GRAV|RFORCE\d?|ACCEL\d?")
NOT_HONOURED = {
    "beams and rods": r"CONROD|CBEND|CBEAM3",
    "shear panels": r"CSHEAR",
    "springs and dashpots": r"CELAS\d|CBUSH\w*|CDAMP\d|CVISC|GENEL",
    "point masses": r"CONM\d|CMASS\d",
    "rigid elements and constraints": r"RBE\w+|RBAR\d?|RROD|RTRPLT\d?|RSPLINE|RJOINT|RSSCON|MPC",
    "contact conditions": r"CGAPG?|CONTACT|BCTABLE?1?|BCONTAC?T|BCONECT|BCTSET|BCONP|BCBODY\d?",
    "glued contacts": r"BGSET",
    "welds and fasteners": r"CWELD|CFAST|CSEAM|BOLT\w*|PRETENS",
    "added matrices and superelements": r"DMIG|SEBULK|SESET|CSUPER",
    "anisotropic materials": r"MAT(2|3|8|9|9ORT?|11|12)|PCOMP\w*",
    "non-linear materials": r"MATS1|MATHP|MATHE|MATEP|CREEP",
}
# The rest of what is known: properties, tables, other analyses, and details of the above.
HARMLESS = re.compile(
    r"P\w+|MAT\w+|TAB\w+|D\w+|EIG\w+|NL\w+|TEMP\w*|FREQ\d?|[TR]?LOAD\w*|LSEQ|TSTEP\w*|SPC\w+|MPCADD"
    r"|[ABCQ]SET1?|OMIT1?|USET1?|SUPORT1?|[SE]POINT|MDLPRM|B[CG]\w+|BSURF|BAROR|BEAMOR|ECHO\w+|NSM\w*"
)
