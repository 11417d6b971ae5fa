"""The report as one HTML page that loads nothing."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from swingwatch.stability.baselines import Certificate
from swingwatch.study.paper.quoted import CITATION, COM_THRESHOLD, DOI, TABLE_2
from swingwatch.study.paper.runs import PAPER_GRID, Row

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem }
h2 { margin-top: 2.5rem } figure { margin: 2rem 0 } svg { width: 100%; height: auto } .scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .35rem .6rem; border-bottom: 1px solid #ccc }
thead th { border-bottom: 2px solid #444 } td q { display: block; color: #5a5a5a; font-style: italic }
mark { background: #ffe9a8 }
"""
SAME = 0.01
"""Two figures agree when they are within this share."""
HEADS = ("Event", "Type", "‖T‖F", "λmax, 1/s", "Growing, rad", "COM", "Δδmax, rad", "DM", "Margin", "TDS")
SPEED_HEADS = ("Event", "Closed form, ms", "TDS, ms", "Speed-up", "Segments", "Widest difference")


def render(rows: Mapping[str, Sequence[Row]], pictures: Mapping[str, Sequence[tuple[str, str]]]) -> str:
    """`rows` and `pictures`, each a caption and an SVG element, are by grid."""
    ours = rows[PAPER_GRID]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">',
        f"<title>Oh (2019), computed again</title><style>{STYLE}</style><h1>Oh (2019), computed again</h1>",
        f"<p>The results of {CITATION} (doi {DOI}), as swingwatch finds them. Each figure <i><q>in quotation marks"
        "</q></i> is quoted from the paper. All others were computed in this run, and are "
        f"<mark>marked ≠</mark> where they differ from the quoted one by over {SAME:.0%}.</p>",
        "<h2>Table 2: the 9-bus grid, with the paper's inertia</h2>",
        _table(HEADS, (_verdicts(row, quoted._asdict()) for row, quoted in zip(ours, TABLE_2, strict=True))),
        "<p>COM is the coupled-oscillator condition, and Δδmax the widest angle across a branch just after the event. "
        "DM is the direct energy method. TDS is a Runge–Kutta simulation at 0.01 s in plain NumPy.</p>",
        _table(SPEED_HEADS, (_speeds(row, quoted._asdict()) for row, quoted in zip(ours, TABLE_2, strict=True))),
        "<p>Each time is of one run, and the paper's are from another computer. Our closed form is compiled and this "
        "TDS is not, which is most of the speed-up: "
        "with real inertia a compiled TDS is about as fast, or faster.</p>",
        "<h2>Where we differ, and why</h2><ul>",
        *(f"<li>{note}</li>" for note in _differences(ours)),
        "</ul><h2>Figures 6 to 10</h2>",
        *map(_figure, pictures[PAPER_GRID]),
        "<h2>The 14-, 30- and 118-bus grids</h2><p>The paper says that it ran these, but prints neither their "
        "disturbances nor their results, so there is nothing to quote. The disturbances are our choice. The machine "
        "data are typical values, since none are published.</p>",
    ]
    for grid in (grid for grid in rows if grid != PAPER_GRID):
        parts += [f"<h3>{escape(grid)}</h3>", _table(HEADS, (_verdicts(row, {}) for row in rows[grid]))]
        parts += [_table(SPEED_HEADS, (_speeds(row, {}) for row in rows[grid])), *map(_figure, pictures[grid])]
    return "\n".join([*parts, "</html>\n"])


def _cell(ours: str | float | None, quoted: str | float | None = None, form: str = "", compare: bool = True) -> str:
    shown = "none" if ours is None else f"{ours:{form}}"
    if quoted is None:
        return shown
    numbers = isinstance(ours, float) and isinstance(quoted, float)
    agrees = abs(float(ours or 0) / float(quoted) - 1) <= SAME if numbers else ours == quoted
    return (shown if agrees or not compare else f"<mark>{shown}&nbsp;≠</mark>") + f"<q>{quoted:{form}}</q>"


def _verdicts(row: Row, quoted: Mapping[str, str | float | None]) -> list[str]:
    ours = row.summary()
    columns = {"type": "", "t_norm": ".2f", "lambda_max": ".3f", "growing_amplitude": ".4f", "com": ""}
    columns |= {"com_angle": ".3f", "dm": "", "dm_margin": ".2f", "tds": ""}
    return [escape(row.event), *(_cell(ours[key], quoted.get(key), form) for key, form in columns.items())]


def _speeds(row: Row, quoted: Mapping[str, float]) -> list[str]:
    def values(modal: float, tds: float) -> tuple[float, float, float]:
        return 1000 * modal, 1000 * tds, tds / max(modal, 1e-6)

    theirs = values(quoted["modal_seconds"], quoted["tds_seconds"]) if quoted else (None, None, None)
    pairs = zip(values(row.modal_seconds, row.tds_seconds), theirs, strict=True)
    cells = [_cell(ours, paper, ",.1f", compare=False) for ours, paper in pairs]
    return [escape(row.event), *cells, f"{row.modal.segments:,}", f"{row.difference:.2g}°"]


def _differences(rows: Sequence[Row]) -> list[str]:
    fault, cleared = rows[2:]
    limits = ", ".join(_limit(row.com, ".3f") for row in rows)
    over = sum((row.com.value or 0) > COM_THRESHOLD for row in rows)
    return [
        "<b>‖T‖F.</b> The paper says that it dropped line resistance. We keep it, and only then do the two load rows "
        "match. The fault rows match neither way; the paper does not give its fault's impedance.",
        f"<b>COM.</b> The paper holds every row to one threshold, <q>{COM_THRESHOLD}</q> rad. On this grid's data "
        f"{over} of the 4 rows exceed that, and so does the grid at rest. We take γ = arcsin ‖L†·p‖∞ from the "
        f"network that each event leaves: {limits}. With line 7–8 open the flows grow, and γ with them, so the "
        f"post-fault row is {cleared.com.verdict}. On the fault, {escape(fault.com.reason)}.",
        f"<b>DM.</b> With the paper's inertia, 18.85 times the real one, 0.1 s of fault leaves an energy of "
        f"{cleared.dm.value or 0:.2f} against a critical {_limit(cleared.dm, '.2f')}, so the post-fault row is "
        f"{cleared.dm.verdict}; the simulation finds it {cleared.tds}. On the fault {escape(fault.dm.reason)}, so "
        "there is no margin to give. The paper does not give the equilibria behind its margins.",
        f"<b>Segments.</b> The paper meets the boundary of the validity region <q>5</q> times when the whole load is "
        f"lost and <q>15</q> times after the fault. We take {rows[1].modal.segments} and {cleared.modal.segments} "
        "segments. Our O1 includes the velocity constraint, as the paper defines it, and that binds long before |w| "
        "is 10% off: see the (D) panels.",
        "<b>Types.</b> The paper gives no number for a “small” coefficient. Ours is 0.2 rad of growing amplitude, "
        "chosen to separate these examples, so the agreement on II against III is no independent check.",
    ]


def _limit(certificate: Certificate, form: str) -> str:
    return _cell(certificate.limit, form=form)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{head}</th>" for head in heads)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<p><div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _figure(picture: tuple[str, str]) -> str:
    caption, svg = picture
    return f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"
