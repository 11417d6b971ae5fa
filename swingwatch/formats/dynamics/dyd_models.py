"""PSLF's models that we have: PSS/E's name for each, and PSLF's order of its values under our models' names.

A value that our model lacks has a name all the same. After `=` stand the values at which it does nothing, apart by `|`:
a number, another value's name, or that name after `<` or `>` for a limit that lies outside it.
"""

from typing import NamedTuple


class Translation(NamedTuple):
    model: str
    order: str
    per_turbine: str = ""
    """The values that grow with the turbine's `mwcap` when they are put on the machine's base; `/r` shrinks."""


_ROTOR_END = "s10 s12 ra rcomp=0 xcomp=0"
_ROUND = f"td1 td2 tq1 tq2 h d xd xq xd1 xq1 x2 xl {_ROTOR_END}"
_TPF = f"td1 td2 tq1 tq2 h d xd xq xd1 xq1 x2 xq2 xl {_ROTOR_END} accel"
_CURVE = "e1 se1 e2 se2"
_DC = f"tr ka ta tb tc vrmax vrmin ke te kf tf {{}} {_CURVE}"
_ST4B = "tr kpr kir ta vrmax vrmin kpm kim vmmax vmmin kg kp thetap ki kc xl vbmax"
_PSS2 = "t6 t7 ks2 ks3 {} t8 t9 n m ks1 t1 t2 t3 t4"
_DEADBANDS = "db1=0 eps=0 db2=0"
_VALVE = " ".join(f"gv{k} pgv{k}=gv{k}" for k in range(1, 7))

TRANSLATIONS = {
    "gencls": Translation("GENCLS", "h d ra x2"),
    "genrou": Translation("GENROU", _ROUND),
    "gensal": Translation("GENSAL", f"td1 td2 tq2 h d xd xq xd1 x2 xl {_ROTOR_END}"),
    "gentpf": Translation("GENTPF", _TPF),
    "gentpj": Translation("GENTPJ", f"{_TPF} kis"),
    "sexs": Translation("SEXS", "ta_over_tb tb k te emin emax kc tc=0 efdmin=0|<emin efdmax=0|>emax tr=0"),
    "scrx": Translation("SCRX", "ta_over_tb tb k te emin emax cswitch rc_over_rfd"),
    "ieeet1": Translation("IEEET1", f"tr ka ta vrmax vrmin ke te kf tf spare {_CURVE} spdmlt=0"),
    "exdc1": Translation("IEEEX1", _DC.format("tf2=0")),
    "exdc2": Translation("EXDC2", _DC.format("tf2=0")),
    "esdc1a": Translation("ESDC1A", _DC.format("spdmlt=0")),
    "esdc2a": Translation("ESDC2A", _DC.format("spdmlt=0")),
    "exac1": Translation("EXAC1", f"tr tb tc ka ta vrmax vrmin te kf tf kc kd ke {_CURVE}"),
    "exac2": Translation("EXAC2", f"tr tb tc ka ta vamax vamin kb vrmax vrmin te kl kh kf tf kc kd ke vlr {_CURVE}"),
    "esac1a": Translation("ESAC1A", f"tr tb tc ka ta vamax vamin te kf tf kc kd ke {_CURVE} vrmax vrmin spdmlt=0"),
    "esac6a": Translation(
        "ESAC6A", f"tr ka ta tk tb tc vamax vamin vrmax vrmin te vfelim kh vhmax th tj kc kd ke {_CURVE} spdmlt=0"
    ),
    "exst1": Translation(
        "EXST1", "tr vimax vimin tc tb ka ta vrmax vrmin kc kf tf tc1=0 tb1=0 vamax vamin xe=0 ilr klr=0"
    ),
    "exst4b": Translation("ESST4B", _ST4B),
    "esst4b": Translation("ESST4B", _ST4B),
    "tgov1": Translation("TGOV1", "r t1 vmax vmin t2 t3 dt", "/r vmax vmin dt"),
    "gast": Translation(
        "GAST",
        f"r t1 t2 t3 at kt vmax vmin dturb fidle=0 rmax=0 linc=0 tltr ltrat=0 a=b b {_DEADBANDS} {_VALVE}",
        "/r at vmax vmin dturb",
    ),
    "hygov": Translation(
        "HYGOV",
        f"r r_temporary tr tf tg velm gmax gmin tw at dturb qnl ttrip=0 tn=tnp tnp {_DEADBANDS} {_VALVE} hdam=0|1",
        "at dturb",
    ),
    "ieeeg1": Translation(
        "IEEEG1",
        f"k t1 t2 t3 uo uc pmax pmin t4 k1 k2 t5 k3 k4 t6 k5 k6 t7 k7 k8 {_DEADBANDS} {_VALVE}",
        "k uo uc pmax pmin",
    ),
    "ggov1": Translation(
        "GGOV1",
        "r rselect tpelec maxerr minerr kpgov kigov kdgov tdgov vmax vmin tact kturb wfnl tb tc flag teng tfload "
        "kpload kiload ldref dm ropen rclose kimw pmwset aset ka ta db tsa tsb rup rdown",
    ),
    "ieeest": Translation("IEEEST", "ics ib a1 a2 a3 a4 a5 a6 t1 t2 t3 t4 t5 t6 ks lsmax lsmin vcu vcl tdelay=0"),
    "pss2a": Translation(
        "PSS2A", f"ics1 ib1 ics2 ib2 tw1 tw2 tw3 tw4 {_PSS2.format('ks4=1')} vstmax vstmin a=1 ta=0 tb=0"
    ),
}

BY_LABEL = {"esst1a": "ESST1A", "esst3a": "ESST3A", "exst3a": "ESST3A", "expic1": "EXPIC1", "pss2b": "PSS2B"}
"""We have not confirmed the order of these, so they are read only where each value has its label, as PSLF writes it."""
LABELS = {"angp": "thetap", "j1": "ics1", "k1": "ib1", "j2": "ics2", "k2": "ib2"} | {
    f"vsi{k}{end}": f"vs{k}{end}" for k in "12" for end in ("max", "min")
}
IDLE = {"ks4": 1.0, "a": 1.0}
"""Of labelled values that our models lack, those that do nothing at a value other than 0."""
DEFAULTS = {"switch": 0.0, "jbus": 0.0, "m": 0.0, "kis": 0.0, "uel": 1.0, "vos": 1.0}
"""For values of PSS/E's records that PSLF's do not have."""
