"""PSS/E, MATPOWER and every other grid file that powerio reads. Only this package knows its records."""

import io
import json
import re
from pathlib import Path

import powerio
from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.grid.case import Case
from swingwatch.formats.grid.conversion import NetworkConversion
from swingwatch.formats.grid.dialects import Row
from swingwatch.formats.grid.dialects.diagnostics import sift
from swingwatch.formats.grid.dialects.epc import mend_epc, tidy_epc
from swingwatch.formats.grid.dialects.matpower import tidy_matpower
from swingwatch.formats.grid.dialects.pandapower import mend_pandapower
from swingwatch.formats.grid.dialects.raw import raw_frequency, tidy_raw
from swingwatch.formats.text import MAX_TEXT_BYTES, open_bytes, plain_suffix, read_text
from swingwatch.grid.model import MAX_BUSES, FrequencySource

_TEXT_FORMATS = (".raw", ".rawx", ".m", ".epc", ".aux", ".json")
_MENDS = {"pslf": mend_epc, "pandapower-json": mend_pandapower}
# The other formats have no place for the frequency, and powerio then gives 60 Hz.
_WITH_FREQUENCY = ("psse", "pandapower")
_NOT_READ = {
    ".sav": "a binary case of PSS/E or PSLF, which is not read; save it as RAW or EPC",
    ".mat": "a MAT-file, which is not read; save the case with MATPOWER's savecase as .m",
    ".pfb": "a binary case of PSAT, which is not read; save it as RAW",
    **dict.fromkeys((".pfd", ".dgs"), "PowerFactory's, which is not read; export it as PSS/E's RAW and DYR"),
    **dict.fromkeys((".p", ".pkl", ".pickle"), "a Python pickle, which is never opened; use pandapower's to_json"),
}
GRID_SUFFIXES = {*_TEXT_FORMATS, *_NOT_READ, ".pwb", ".xml", ".zip", ".xiidm", ".jiidm", ".uct", ".cdf"} - {".mat"}


def read_grid_file(path: Path) -> Case:
    network = _parse(path)
    if len(network["buses"]) > MAX_BUSES:
        raise InputError(f"{path}: has {len(network['buses']):,} buses; the limit is {MAX_BUSES:,}")
    conversion = NetworkConversion(network)
    try:
        return conversion.case(Path(path.name.removesuffix(".gz")).stem)
    except ValidationError as error:
        raise InputError(f"{path}: {conversion.place}: {describe(error)}") from None
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(f"{path}: {conversion.place}: a value is infinite, out of range or no number") from None


def _parse(path: Path) -> Row:
    """powerio's network, mended, with our own `warnings`, `unmodelled`, `unmodelled_buses` and `frequency_source`."""
    suffix, text, devices = plain_suffix(path), "", set[int]()
    frequency: FrequencySource | None = None
    if suffix in _NOT_READ:
        raise InputError(f"{path}: is {_NOT_READ[suffix]}")
    try:
        if suffix in _TEXT_FORMATS:
            tidy = text = read_text(path)
            if suffix == ".raw":
                tidy, devices = tidy_raw(text, path)
                frequency = raw_frequency(text)
            tidy = tidy_matpower(text, path) if suffix == ".m" else tidy_epc(text) if suffix == ".epc" else tidy
            module = powerio.parse(io.StringIO(tidy), name=f"case{suffix}")
        else:
            if not path.is_dir():
                open_bytes(path, MAX_TEXT_BYTES).close()
            module = powerio.parse(path)
        if not isinstance(module.value, powerio.BalancedNetwork):
            raise InputError(f"{path}: holds a {type(module.value).__name__}, not one balanced transmission grid")
        # Only the serialised form has circuit ids, loads' voltage dependence and impedance corrections.
        network: Row = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        raise _refusal(str(error), text, path) from None
    warnings, unmodelled = sift(module.diagnostics, path)
    network |= {"warnings": warnings, "unmodelled": unmodelled, "unmodelled_buses": devices}
    stated = network["source_format"].startswith(_WITH_FREQUENCY) or network.get("base_frequency") not in (None, 0, 60)
    network["frequency_source"] = frequency or ("stated" if stated else "missing")
    if mend := _MENDS.get(network["source_format"]):
        try:
            mend(network, text, path)
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise InputError(f"{path}: a record is incomplete or holds no number ({error!r:.100})") from None
    return network


def _refusal(message: str, text: str, path: Path) -> InputError:
    cause = re.sub(r"^[A-Z_.]+: ", "", message)[:400]
    if "unknown or unsupported case format" in cause:
        cause = "is not a grid file of a known kind, such as PSS/E's .raw or MATPOWER's .m"
    quoted = re.search(r'["`]([^"`]+)["`] is not', cause)
    found = quoted and re.search(rf"(?<![\w.]){re.escape(quoted[1])}(?![\w.])", text)
    line = text.count("\n", 0, found.start()) + 1 if found else 0
    return InputError(f"{path}{f', line {line}' if line else ''}: {cause}")
