"""Which DYR models are modelled. A model named NAME lives in `<role>s/name.py`. Importing this compiles nothing."""

from typing import Literal, TypeAlias

from swingwatch.grid.model import Machine

Role: TypeAlias = Literal["machine", "exciter", "governor", "stabiliser"]

MODELS: dict[str, Role] = {
    "GENROU": "machine",
    "GENSAL": "machine",
    "SEXS": "exciter",
    "EXDC2": "exciter",
    "IEEEX1": "exciter",
    "IEEET1": "exciter",
    "ESDC1A": "exciter",
    "ESDC2A": "exciter",
    "EXST1": "exciter",
    "ESST3A": "exciter",
    "ESST4B": "exciter",
    "ESAC1A": "exciter",
    "TGOV1": "governor",
    "IEEEG1": "governor",
    "GAST": "governor",
    "HYGOV": "governor",
    "IEEEST": "stabiliser",
    "ST2CUT": "stabiliser",
}


def is_detailed(machine: Machine) -> bool:
    """Whether it is more than a classical machine. A governor can drive any rotor; an exciter needs a field winding."""
    return machine.h > 0 and any(MODELS.get(model.name.upper()) in ("machine", "governor") for model in machine.models)
