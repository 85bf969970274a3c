"""The command that explains an error or a warning."""

from typing import Annotated

from cyclopts import Parameter

import kompart
from kompart.commands import console
from kompart.commands.app import app
from kompart.commands.options import Json
from kompart.translation.catalogue import translated


@app.command
def explain(
    code: Annotated[str | None, Parameter(help="Such as E201. Without it, all codes are listed.")] = None,
    /,
    *,
    as_json: Json = False,
) -> None:
    """Explain an error or a warning, with an example and how to fix it."""
    if code is not None:
        found = kompart.explain(code)
        if as_json:
            console.print_json(found.to_json())
        else:
            print(found)
    elif as_json:
        console.print_json({"codes": [entry.to_json() for entry in kompart.explain()]})
    else:
        for entry in kompart.explain():
            print(f"{entry.code}  {entry.title}")
        print()
        print(translated("For the meaning of one, with an example, run: kompart explain CODE"))
