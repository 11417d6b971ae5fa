"""The options that choose a period."""

from typing import Annotated

import typer

Start = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="A date such as '2027-01-15 03:12' (UTC), or the stream's seconds."),
]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Where the period ends, written the same way.")]
