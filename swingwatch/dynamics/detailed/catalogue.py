"""Which DYR models are modelled. A model named NAME lives in `<role>s/name.py`. Importing this compiles nothing."""

import re
from typing import Literal, TypeAlias

from swingwatch.grid.model import Grid, Machine

Role: TypeAlias = Literal[
    "machine",
    "exciter",
    "governor",
    "stabiliser",
    "plant",
    "torque",
    "electrical",
    "pitch",
    "aerodynamics",
    "drive",
    "converter",
    "motor",
]

INVERTER_ROLES: tuple[Role, ...] = ("plant", "torque", "electrical", "pitch", "aerodynamics", "drive", "converter")
"""In the order in which they run. Their models live in `inverters/`."""

_NAMES: dict[Role, str] = {
    "machine": "GENROU GENROE GENSAL GENSAE GENTPF GENTPJ",
    "exciter": "SEXS SCRX IEEET1 IEEET2 IEEEX1 EXDC2 ESDC1A ESDC2A EXAC1 EXAC2 ESAC1A ESAC6A "
    "EXST1 ESST1A ESST3A ESST4B EXPIC1",
    "governor": "TGOV1 IEESGO IEEEG1 WSIEG1 GAST GGOV1 HYGOV",
    "stabiliser": "IEEEST ST2CUT IEE2ST PSS2A PSS2B STAB2A",
    "converter": "REGCA1",
    "electrical": "REECA1 REECB1",
    "plant": "REPCA1",
    "drive": "WTDTA1",
    "aerodynamics": "WTARA1",
    "pitch": "WTPTA1",
    "torque": "WTTQA1",
}
ALIASES = {"GENTPJU1": "GENTPJ", "GENTPJ1": "GENTPJ", "GENTPF1": "GENTPF", "EXDC1": "IEEEX1"}
"""Other names for the same record and the same equations."""
ALIASES |= {f"{name[:-1]}U1": name for role in INVERTER_ROLES for name in _NAMES[role].split()}
ALIASES |= {"REPCTA1": "REPCA1", "REPCTAU1": "REPCA1"}

MODELS: dict[str, Role] = {name: role for role, names in _NAMES.items() for name in names.split()}
MODELS |= {alias: MODELS[name] for alias, name in ALIASES.items()}


# The families of PSS/E's library, by how their names begin. The first that fits counts.
_FAMILIES: dict[Role, str] = {
    "machine": "GEN|CGEN|FRECHG",
    "converter": "REGC|REGFM|WT[34]G|PVG|DER|GEWTG|CBEST",
    "electrical": "REEC|WT[34]E|PVE|GEWTE",
    "plant": "REPC|REAX|PLNTB",
    "drive": "WTDT|WT3T",
    "stabiliser": "PSS|STAB|IEE2ST|IEEEST|ST2CUT|IVOST|OSTB|PTIST|BEPSST|SYNAXB",
    "governor": ".*GOV|GAST|IEEEG|IEESGO|WSIEG|WSHY|CRCMGV|HYG|H6E|TURCZT|TWDM|URGS|WPIDHY|URCSCT|UCBGT|UHRSG",
    "exciter": r"ES[ADSU]|EX|IEEE?[TX]|(AC|DC|ST)\d+[A-C]|SEXS|SCRX|REXS|UR(ST|HIDT)|BBSEX|BUDCZT|CELIN|EMAC|IVOEX",
}


def role_of(name: str) -> Role | None:
    """What a model is, whether or not it is modelled. None for a relay, a limiter or a name of no known family."""
    return MODELS.get(name) or next((role for role, family in _FAMILIES.items() if re.match(family, name)), None)


def is_detailed(machine: Machine) -> bool:
    """Whether it is more than a classical machine. A governor can drive any rotor; an exciter needs a field winding."""
    return machine.h > 0 and any(MODELS.get(model.name.upper()) in ("machine", "governor") for model in machine.models)


def needs_detail(grid: Grid) -> bool:
    """Whether the swing equations of classical machines are too little for it."""
    return bool(grid.inverters) or grid.has_motors or any(is_detailed(machine) for machine in grid.machines)
