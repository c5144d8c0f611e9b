"""Finding, downloading and verifying the files behind the ``fetch_*`` loaders."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from robustpen.warning_filters import imported, keeping_filters

BASE_URL = "https://raw.githubusercontent.com/"
TIMEOUT = 30.0


class RemoteFile(NamedTuple):
    """A file at a fixed commit of a public repository."""

    address: str
    sha256: str

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]

    def matches(self, path: Path) -> bool:
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


FILES = {
    "glass": RemoteFile(
        "yk748/rome/99d6f07e2f5daa262768387701af7769dfbc2212/code_paper/glass.RData",
        "8817dbb7840199d617bec0bab3e214b11011be0e82c7aeab867fceee0440ac94",
    ),
    "nci60": RemoteFile(
        "aalfons/robustHD/5c553467590188a7f19c2dad3dc688e791c9d31c/data/nci60.RData",
        "ade9730890591e1d43105bbf4183204396e53e6e6da0e1053251890d77506261",
    ),
    "riboflavin": RemoteFile(
        "cran/hdi/3eb71fb52b3c0f5213b1283d5f0317b91f6a133a/data/riboflavin.RData",
        "ff5c2257a46367992cfb329041ffb5fef77663761811fef8c55043c274d8d2c5",
    ),
    "trim32": RemoteFile(
        "abess-team/abess/f6dbcc0fc21dcc982a6033d4be78b08f38fe1ad2/R-package/data/trim32.rda",
        "8745ddace263f974e147572f7bd5384273c8aa27fafaf37dda1c91833177749f",
    ),
}


def cache_folder() -> Path:
    """Return the folder that downloads go to."""
    return Path(imported("pooch").os_cache("robustpen"))


def locate(dataset: str) -> Path | None:
    """Return the verified local copy of a dataset's file, or None. Nothing is downloaded."""
    file = FILES[dataset]
    folder = os.environ.get("ROBUSTPEN_DATA")
    if folder and (given := Path(folder).expanduser() / file.name).exists():
        if not file.matches(given):
            raise OSError(
                f"{given}, in the ROBUSTPEN_DATA folder, is damaged or another file: its SHA-256 "
                f"is not {file.sha256}. Remove it, or replace it with {BASE_URL}{file.address}"
            )
        return given
    cached = cache_folder() / file.name
    return cached if file.matches(cached) else None


def obtain(dataset: str, download: bool) -> Path:
    """Return the verified local copy of a dataset's file, downloading it if need be."""
    if (path := locate(dataset)) is not None:
        return path
    pooch, file, folder = imported("pooch"), FILES[dataset], cache_folder()
    url = BASE_URL + file.address
    by_hand = (
        f"To supply it by hand, save {url} as {folder / file.name}, or in a folder named by the "
        "environment variable ROBUSTPEN_DATA."
    )
    if not download:
        raise FileNotFoundError(f"{file.name} is not on this machine and download=False. {by_hand}")
    try:
        # pooch writes to a temporary file, and moves it into place only if the hash is right.
        downloader = pooch.HTTPDownloader(timeout=TIMEOUT)
        with keeping_filters():  # pooch imports requests here.
            pooch.retrieve(url, f"sha256:{file.sha256}", file.name, folder, downloader=downloader)
    except ValueError as error:
        raise OSError(f"The download of {file.name} is corrupt: {error} {by_hand}") from error
    except OSError as error:
        raise OSError(f"Could not download {file.name}: {error}. {by_hand}") from error
    return folder / file.name
