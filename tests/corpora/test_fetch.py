"""Downloading, against a server on this machine that plays the parts of doi.org and Zenodo."""

import hashlib
import json
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from urllib.parse import urlsplit

import pytest
import requests

CONTENT = b"PK" + bytes(200_000)


@pytest.fixture
def zenodo(tmp_path, monkeypatch):
    site = tmp_path / "site"
    site.mkdir()
    link = {"self": "https://zenodo.org/files/BY2014.zip"}
    entry = {"key": "BY2014.zip", "checksum": f"md5:{hashlib.md5(CONTENT).hexdigest()}"}
    (site / "154083").write_text(json.dumps({"files": [entry | {"links": link}]}))
    (site / "zenodo.154083").write_text("the record's page")
    (site / "BY2014.zip").write_bytes(CONTENT)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    session = requests.Session()
    session.trust_env = False

    def get_locally(url, **options):
        name = urlsplit(url).path.rsplit("/", 1)[-1]
        response = session.get(f"http://127.0.0.1:{server.server_port}/{name}", **options)
        response.url = "https://zenodo.org/records/154083"  # where the DOI leads
        return response

    monkeypatch.setattr(requests, "get", get_locally)
    yield site
    session.close()
    server.shutdown()
    server.server_close()


def test_fetch_downloads_and_shows_the_licence(cli, zenodo, tmp_path):
    result = cli("voice", "fetch", "by2014", "--out", "got")
    assert result.code == 0
    assert (tmp_path / "got/BY2014.zip").read_bytes() == CONTENT
    assert "CC BY-SA 4.0" in result.out
    assert "Bocquelet" in result.out


def test_a_corrupt_download_is_not_kept(cli, zenodo, tmp_path):
    (zenodo / "BY2014.zip").write_bytes(CONTENT[:-1])
    result = cli("voice", "fetch", "by2014", "--out", "got")
    assert result.code == 2
    assert "MD5" in result.err
    assert "in a browser" in result.err
    assert not list((tmp_path / "got").iterdir())
