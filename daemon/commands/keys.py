"""`ductwatch keys`: a new CURVE key pair."""

from pathlib import Path
from typing import Annotated

import typer

from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.zeromq.curve import PUBLIC_SUFFIX, SECRET_SUFFIX, create_keys


def command(
    name: Annotated[str, typer.Argument(help="Whose keys they are, such as daemon.")] = "ductwatch",
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="Where to write them.")
    ] = Path(),
) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep."""
    stem = name.removesuffix(SECRET_SUFFIX).removesuffix(PUBLIC_SUFFIX)
    if not stem or stem.endswith("/") or (folder / stem).is_dir():
        raise UsageError(f"NAME: {name!r} is not a name for a file; give a folder with --dir")
    (folder / stem).parent.mkdir(parents=True, exist_ok=True)
    public, secret = create_keys(folder / stem)
    print(f"public key: {public}\nsecret key: {secret}")
