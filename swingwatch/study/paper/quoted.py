"""Figures quoted from the paper. They are shown beside ours, and nothing is computed from them."""

from typing import NamedTuple

CITATION = "H. Oh, “Analytical solution to swing equations in power grids”, PLOS ONE, 2019"
DOI = "10.1371/journal.pone.0225097"
COM_THRESHOLD = 0.129


class Quoted(NamedTuple):
    """A row of its Table 2, with the type, ‖T‖F and λmax from the text."""

    type: str
    t_norm: float
    lambda_max: float | None
    com: str
    com_angle: float
    dm: str
    dm_margin: float
    tds: str
    tds_seconds: float
    modal_seconds: float


TABLE_2 = (
    Quoted("II", 16.71, None, "stable", 0.116, "stable", 8.96, "stable", 3.80, 0.17),
    Quoted("II", 17.61, None, "stable", 0.113, "stable", 9.21, "stable", 2.62, 0.55),
    Quoted("IV", 7.88, None, "undetermined", 0.137, "undetermined", -34.87, "unstable", 3.45, 0.11),
    Quoted("III", 11.43, 0.388, "undetermined", 0.155, "undetermined", -1.98, "stable", 3.37, 1.91),
)
