"""swingwatch beside its peers, in one run. It prints Markdown tables; docs/performance.md gives the method."""

import argparse
import logging
import os
import tempfile
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
TABLES = ("classical", "detailed", "andes", "tied", "texas", "estimate", "replay", "closed_form", "commands", "scale")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"some of {', '.join(TABLES)}; default: all")
    parser.add_argument("--short", action="store_true", help="only the classical forecasts")
    parser.add_argument("--write", action="store_true", help="put the tables and the plot into docs/performance.md")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table is named {', '.join(unknown)}; there are {', '.join(TABLES)}")
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    logging.getLogger("swingwatch").setLevel(logging.ERROR)

    from benchmarks import closed_form, commands, following, forecasts, real_grids, scale

    picture = (PAGE.parent / "images" if options.write else Path(tempfile.gettempdir())) / "swingwatch-scale.png"
    makers = {
        "classical": forecasts.classical,
        "detailed": real_grids.detailed,
        "andes": real_grids.andes,
        "tied": real_grids.tied,
        "texas": real_grids.texas,
        "estimate": following.estimate,
        "replay": following.replays,
        "closed_form": closed_form.closed_form,
        "commands": commands.commands,
        "scale": lambda: scale.scale(picture),
    }
    for name in options.tables or TABLES[: 1 if options.short else None]:
        table = makers[name]()
        print(f"## {name}\n\n{table}\n" + (f"\nThe plot is {picture}\n" if name == "scale" else ""), flush=True)
        if options.write:
            before, start, rest = PAGE.read_text("utf-8").partition(f"<!-- {name} -->\n")
            PAGE.write_text(f"{before}{start}{table}\n\n{rest[rest.index('<!-- end -->') :]}", "utf-8")


if __name__ == "__main__":
    main()
