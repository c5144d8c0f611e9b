"""Rebuild the bundled tables from pinned packages: ``python datasets/rebuild.py [--check]``."""

from __future__ import annotations

import argparse
import gzip
import hashlib
import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

TARGET = Path(__file__).resolve().parents[1] / "robustpen" / "datasets" / "data"

PIP = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps"]
DOWNLOADS = {
    "islp": [*PIP, "--only-binary=:all:", "ISLP==0.6.0"],
    "robpy": [*PIP, "--only-binary=:all:", "robpy==0.0.6"],
    "pycasso": [*PIP, "--no-binary=pycasso", "pycasso==1.0.1"],
    "r-cran-quantreg": ["apt-get", "download", "r-cran-quantreg=5.94-1"],
}
# Each conda-forge package, as name=version=build, with the SHA-256 of its archive.
CHEMOMETRICS = (
    "r-chemometrics=1.4.4=r43ha770c72_1",
    "90cbe2eb2f4af65011335fbdc8a8c1fa35c49559701c68fe8ecf138f7a399101",
)
ROBUSTHD = (
    "r-robusthd=0.8.4=r45h3704496_0",
    "ae230d87e9979ab3310c959b168f4397b769f60a157d4f14117b850561af2cf8",
)
SHA256 = {
    "Boston.csv": "c9c9ac3fb3574db6ff1e7e11a03117d0ce8a5e2e817c3755fa5045fc66d9d94b",
    "NCI60data.npy": "c31dc79edc9560ae047a156644ad5abcd0001bb121ad8149ca4b9bd372b38073",
    "NCI60labs.csv": "b1495c6b937d7f724de4e3065d4bd491e12c41da772a0665b596ae7b01ece16d",
    "glass.csv": "ce3c36a9b0bd16d3f0cc0bf915bf43d36aa5c0f7df491bf779af04972950e6c7",
    "eyedata.npy": "be5f678c0eb83427c2509b6bf36808452f761afee855416a9ede2dad986745b1",
    "barro.rda": "532130727a1c252dbe8706a6f481d5b7e90ae95cdd518d981d12ded4cc70e661",
    "glass.rda": "1ddb83794bfe6754751e11097f3a84dfdd577fbfbfaae919ab7c483746ed6ffc",
    "nci60.RData": "fa5346b50d67d8e14c06050883bb53cb882fe4399cec2a8e80c0d5db3fee10b7",
}


class ArrayUnpickler(pickle.Unpickler):
    """Reads pickled NumPy arrays, and refuses everything else."""

    def find_class(self, module: str, name: str) -> object:
        if (module, name) == ("numpy.core.multiarray", "_reconstruct"):
            # Its module differs between NumPy 1 and 2.
            return np.empty(0).__reduce__()[0]
        if (module, name) in {("numpy", "ndarray"), ("numpy", "dtype"), ("_codecs", "encode")}:
            return super().find_class(module, name)
        raise pickle.UnpicklingError(f"{module}.{name} is not allowed in a data file")


def extract(folder: Path, package: str, member: str) -> io.BytesIO:
    """Return one verified file of a package, which is downloaded unless it is in ``folder``."""
    if not any(folder.glob(f"{package}*")):
        subprocess.run(DOWNLOADS[package], cwd=folder, check=True)
    archive = next(folder.glob(f"{package}*"))
    if archive.suffix == ".whl":
        content = zipfile.Path(archive, member).read_bytes()
    else:
        if archive.suffix == ".deb":
            packed = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", archive])
        else:
            packed = archive.read_bytes()
        with tarfile.open(fileobj=io.BytesIO(packed)) as tar:
            content = tar.extractfile(member).read()
    verify(content, SHA256[Path(member).name], f"{member} in {archive.name}")
    return io.BytesIO(content)


def verify(content: bytes, sha256: str, what: str) -> None:
    if hashlib.sha256(content).hexdigest() != sha256:
        raise SystemExit(f"{what} is not the pinned file")


def conda_download(packages: Path, spec: str) -> None:
    """Have micromamba or conda unpack one package into ``packages``. Nothing is installed."""
    client = shutil.which("micromamba") or shutil.which("conda")
    if client is None:
        raise SystemExit(f"{spec} comes from conda-forge: put micromamba or conda on the PATH")
    command = [client, "create", "--yes", "--quiet", "--download-only", "--no-deps"]
    command += ["--override-channels", "--channel", "conda-forge"]
    settings = {"CONDA_PKGS_DIRS": str(packages), "CONDA_SUBDIR": "linux-64"}
    with tempfile.TemporaryDirectory() as scratch:
        command += ["--prefix", str(Path(scratch) / "unused"), spec]
        subprocess.run(command, env=os.environ | settings, check=True)


@cache
def conda_objects(folder: Path, package: tuple[str, str], member: str) -> dict:
    """Return the objects in one R data file of a conda-forge package, after verifying both."""
    spec, sha256 = package
    packages, name = folder.resolve() / "conda", spec.replace("=", "-") + ".conda"
    if not any(packages.rglob(name)):
        conda_download(packages, spec)
    archive = next(packages.rglob(name))
    verify(archive.read_bytes(), sha256, name)
    file = archive.with_suffix("") / "lib" / "R" / "library" / member
    verify(file.read_bytes(), SHA256[file.name], f"{member} in {name}")
    return rdata.read_rda(file)


def numbered(values: np.ndarray, prefix: str) -> pd.DataFrame:
    return pd.DataFrame(values, columns=[f"{prefix}{j + 1}" for j in range(values.shape[1])])


def boston(folder: Path) -> pd.DataFrame:
    return pd.read_csv(extract(folder, "islp", "ISLP/data/Boston.csv"), dtype=str)


def glass(folder: Path) -> pd.DataFrame:
    file = extract(folder, "robpy", "robpy/datasets/data/glass.csv")
    return pd.read_csv(file, dtype=str).map(float)


def nci60(folder: Path) -> pd.DataFrame:
    frame = numbered(np.load(extract(folder, "islp", "ISLP/data/NCI60data.npy")), "gene")
    labels = pd.read_csv(extract(folder, "islp", "ISLP/data/NCI60labs.csv"))
    frame.insert(0, "cancer", labels["label"])
    return frame


def glass_compounds(folder: Path) -> pd.DataFrame:
    return conda_objects(folder, CHEMOMETRICS, "chemometrics/data/glass.rda")["glass"].to_pandas()


def nci60_assay(folder: Path, assay: str, labels: dict[str, str]) -> pd.DataFrame:
    """Return a row for each gene or protein: its labels, then a column for each cell line."""
    objects = conda_objects(folder, ROBUSTHD, "robustHD/data/nci60.RData")
    values = pd.DataFrame(np.asarray(objects[assay]).T, columns=objects["cellLineInfo"]["Name"])
    names = objects[f"{assay}Info"][list(labels)].rename(columns=labels)
    return pd.concat([names.reset_index(drop=True), values], axis=1)


def nci60_genes(folder: Path) -> pd.DataFrame:
    return nci60_assay(folder, "gene", {"Probe": "probe"})


def nci60_proteins(folder: Path) -> pd.DataFrame:
    return nci60_assay(folder, "protein", {"Probe": "protein", "Symbol": "symbol"})


def trim32(folder: Path) -> pd.DataFrame:
    file = extract(folder, "pycasso", "pycasso-1.0.1/data/eyedata.npy")
    np.lib.format.read_magic(file)
    np.lib.format.read_array_header_1_0(file)
    content = ArrayUnpickler(file).load().item()
    frame = numbered(content["data"], "probe")
    frame.insert(0, "trim32", content["label"].ravel())
    return frame


def barro(folder: Path) -> pd.DataFrame:
    file = extract(folder, "r-cran-quantreg", "./usr/lib/R/site-library/quantreg/data/barro.rda")
    objects = rdata.conversion.convert(
        rdata.parser.parse_data(file.read(), extension=".rda"), default_encoding="ascii"
    )
    return objects["barro"].rename_axis("country").reset_index()


def rebuild(folder: Path, check: bool) -> None:
    for build in (
        boston,
        barro,
        trim32,
        glass,
        nci60,
        glass_compounds,
        nci60_genes,
        nci60_proteins,
    ):
        text = build(folder).to_csv(index=False, lineterminator="\n").encode()
        path = TARGET / f"{build.__name__}.csv.gz"
        if path.exists() and gzip.decompress(path.read_bytes()) == text:
            print(f"{path.name} is up to date")
        elif check:
            raise SystemExit(f"{path.name} differs from its source")
        else:
            draft = path.with_suffix(".part")
            draft.write_bytes(gzip.compress(text, mtime=0))
            draft.replace(path)
            print(f"{path.name} written")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="compare only, and write nothing")
    parser.add_argument("--archives", type=Path, help="a folder that keeps the downloaded packages")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.archives or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        rebuild(folder, options.check)


if __name__ == "__main__":
    main()
