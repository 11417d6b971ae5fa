from pathlib import Path
from typing import Annotated

import typer


def users(
    file: Annotated[Path, typer.Argument(help="The file of users. The first user creates it.")],
    operator: Annotated[str | None, typer.Option(metavar="NAME", help="Add a user who may watch and act.")] = None,
    viewer: Annotated[str | None, typer.Option(metavar="NAME", help="Add a user who may only watch.")] = None,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Remove a user, who is signed out.")] = None,
) -> None:
    """List, add or remove the dashboard's users. Adding a name again changes its role and password.

    The password is asked for, or read from standard input if that is not a terminal.
    """
    import sys

    from dashboard.users import new_user, read_users, write_users
    from swingwatch.errors import InputError

    if sum(name is not None for name in (operator, viewer, remove)) > 1:
        raise InputError("give one of --operator, --viewer and --remove at a time")
    added = viewer if operator is None else operator
    known = {} if added is not None and not file.exists() else read_users(file)
    if added is not None:
        if sys.stdin.isatty():
            password = typer.prompt(f"Password for {added}", hide_input=True, confirmation_prompt=True)
        else:
            password = sys.stdin.readline().rstrip("\r\n")
        known[added] = new_user("viewer" if operator is None else "operator", password)
        write_users(file, known)
    elif remove is not None:
        if known.pop(remove, None) is None:
            raise InputError(f"{file}: has no user {remove!r}")
        write_users(file, known)
    for name, user in sorted(known.items()):
        print(f"{user.role:8}  {name}")
