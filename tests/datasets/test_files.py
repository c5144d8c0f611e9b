"""Downloads, against a server on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from benchmarks.scenarios import SCENARIOS
from robustpen import datasets
from robustpen.datasets import files

CONTENT = b"a small table" * 100


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        if server.fault == "silent":
            server.finished.wait(5)
            return
        self.send_response(404 if server.fault == "absent" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"corrupt": CONTENT[::-1], "cut": CONTENT[:50]}.get(server.fault, CONTENT))

    def log_message(self, *args):
        pass


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("ROBUSTPEN_DATA", raising=False)
    monkeypatch.setattr(files, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture(autouse=True)
def server(cache, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.fault, server.finished = [], None, threading.Event()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(files, "BASE_URL", f"http://127.0.0.1:{server.server_port}/")
        toy = files.RemoteFile("owner/toy.rda", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setitem(files.FILES, "toy", toy)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.finished.set()
        server.shutdown()


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    monkeypatch.setenv("ROBUSTPEN_DATA", str(tmp_path / "own"))
    return tmp_path / "own"


def test_downloads_once(server, cache):
    for _ in range(2):
        assert files.obtain("toy", True).read_bytes() == CONTENT
    assert server.requests == ["/owner/toy.rda"]
    assert list(cache.iterdir()) == [cache / "toy.rda"]


@pytest.mark.parametrize("fault", ["absent", "corrupt", "cut", "silent"])
def test_failed_download_leaves_no_file_and_says_what_to_do(fault, server, cache, monkeypatch):
    server.fault = fault
    if fault == "silent":
        monkeypatch.setattr(files, "TIMEOUT", 0.1)
    with pytest.raises(OSError, match="ROBUSTPEN_DATA") as error:
        files.obtain("toy", True)
    assert str(cache / "toy.rda") in str(error.value)
    assert files.BASE_URL + "owner/toy.rda" in str(error.value)
    assert list(cache.iterdir()) == []


@pytest.mark.parametrize("name", ["glass", "nci60", "riboflavin", "trim32"])
def test_each_loader_checks_its_hash(name, server, cache):
    fetch = getattr(datasets, f"fetch_{name}")
    with pytest.raises(FileNotFoundError, match="download=False"):
        fetch(download=False)
    assert server.requests == []
    with pytest.raises(OSError, match="corrupt"):
        fetch()
    assert server.requests == ["/" + files.FILES[name].address]
    assert list(cache.iterdir()) == []


def test_damaged_cache_is_replaced(cache):
    cache.mkdir()
    (cache / "toy.rda").write_bytes(b"damaged")
    assert files.locate("toy") is None
    assert files.obtain("toy", True).read_bytes() == CONTENT


def test_cache_that_cannot_be_made_is_explained(cache):
    cache.write_text("a file in the folder's place")
    with pytest.raises(OSError, match="ROBUSTPEN_DATA"):
        files.obtain("toy", True)


def test_own_folder_is_read_first(server, cache, own_folder):
    (own_folder / "toy.rda").write_bytes(CONTENT)
    assert files.obtain("toy", True) == own_folder / "toy.rda"
    assert server.requests == []
    assert not cache.exists()


def test_own_folder_is_never_written(cache, own_folder):
    assert files.obtain("toy", True) == cache / "toy.rda"
    assert list(own_folder.iterdir()) == []


def test_wrong_file_in_own_folder_is_refused_and_kept(own_folder):
    (own_folder / "toy.rda").write_bytes(b"mine")
    with pytest.raises(OSError, match="damaged or another file"):
        files.obtain("toy", True)
    assert (own_folder / "toy.rda").read_bytes() == b"mine"


@pytest.mark.parametrize("key", [key for key, s in SCENARIOS.items() if s.needs])
def test_scenarios_never_download(key, server):
    assert not SCENARIOS[key].available
    with pytest.raises(FileNotFoundError):
        SCENARIOS[key].data()
    assert server.requests == []


def test_bad_options_are_refused_before_a_download(server):
    with pytest.raises(ValueError, match="compound must be one of"):
        datasets.fetch_glass(compound="pbo")
    with pytest.raises(ValueError, match="n_genes must be at least 1"):
        datasets.fetch_nci60(n_genes=0)
    assert server.requests == []
