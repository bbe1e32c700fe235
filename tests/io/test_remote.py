"""Files on real servers, and text files that list inputs."""

import codecs
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
import uproot

import cpt_tf
from cpt_tf import InputError
from cpt_tf.graphs.c.compiled import compiler
from cpt_tf.io.containers import remote
from cpt_tf.io.reading.inputs import locate
from cpt_tf.io.writing.writers import write_table
from servers import HOST, Line, http_server, xrootd_server
from support import finish, needs, start

SIZE = 300


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between retries, noted instead of waited for."""
    taken = []
    monkeypatch.setattr(remote, "time", SimpleNamespace(sleep=taken.append))
    monkeypatch.setenv("no_proxy", HOST)
    return taken


@pytest.fixture(scope="module")
def folder(events):
    """Each file has 5 MB of a column that nothing needs."""
    with tempfile.TemporaryDirectory() as name:  # pytest's own are closed to other users
        (folder := Path(name)).chmod(0o777)
        ballast = {"ballast": np.random.default_rng(0).random((SIZE, 2_000))}
        for suffix in ("root", "h5", "parquet"):
            write_table(folder / f"a.{suffix}", "events", [events[:SIZE].to_arrays() | ballast])
        for copy in ("b.root", "whole.root"):
            cpt_tf.write_events(events[SIZE : SIZE + 20], folder / copy)
        with uproot.recreate(folder / "ntuple.root") as file:
            file.mkrntuple("events", ak.Array(events[:20].to_arrays()))
        (folder / "store").symlink_to(".")
        for file in folder.glob("*.*"):
            file.chmod(0o644)
        yield folder


@pytest.fixture(scope="module")
def ports(folder):
    with ExitStack() as stack:

        @cache
        def port(scheme):
            if scheme == "root":
                needs(shutil.which("xrootd"), "XRootD's server")
            return stack.enter_context((xrootd_server if scheme == "root" else http_server)(folder))

        yield port


@pytest.fixture(params=["http", "root"])
def line(request, ports):
    line = Line(ports(request.param))
    line.url = f"{request.param}://{HOST}:{line.port}" + ("/" if request.param == "root" else "")
    yield line
    line.close()


def same(events, others):
    found, expected = events.to_arrays(), others.to_arrays()
    return all(str(found[name].tolist()) == str(expected[name].tolist()) for name in expected)


@pytest.mark.parametrize("suffix", ["root", "h5", "parquet"])
def test_only_the_needed_columns_are_fetched(suffix, line, folder, events):
    assert same(cpt_tf.read_events(f"{line.url}/a.{suffix}"), events[:SIZE])
    assert 0 < line.sent < (folder / f"a.{suffix}").stat().st_size / 3


def test_an_rntuple_is_read(line, events):
    assert same(cpt_tf.read_events(f"{line.url}/ntuple.root:events"), events[:20])


def test_a_dropped_connection_is_retried(line, events, monkeypatch):
    taken = []

    def pause(seconds):
        taken.append(seconds)
        if len(taken) == 3:
            line.close()
            line.restore()

    monkeypatch.setattr(remote.time, "sleep", pause)
    line.limit = 40_000
    assert same(cpt_tf.read_events(f"{line.url}/a.root"), events[:SIZE])
    assert taken == [1, 3, 9]


@pytest.mark.parametrize("suffix", ["root", "h5", "parquet"])
def test_a_lost_server_is_named(suffix, line, pauses, refused):
    line.limit = 40_000
    message = refused("inspect", url := f"{line.url}/a.{suffix}")
    assert message.startswith(f"error: {url} cannot be read") and "3 retries" in message
    assert len(pauses) == 3


def test_losing_an_hdf5_file_ends_the_process_cleanly(ports):
    line = Line(ports("http"))
    line.limit = 40_000
    script = (
        "import cpt_tf.io.containers.remote as r, cpt_tf.cli as c; r.PAUSES = (); exit(c.main())"
    )
    process = start("-c", script, "inspect", f"http://{HOST}:{line.port}/a.h5", module=None)
    printed = process.communicate()[0]
    line.close()
    assert process.returncode == 1 and len(printed.splitlines()) == 1, printed


def test_a_missing_file_is_not_retried_and_its_token_is_not_shown(line, pauses, refused):
    message = refused("inspect", f"{line.url}/absent.root?authz=secret")
    assert f"{line.url}/absent.root cannot be read" in message and "secret" not in message
    assert not pauses


def test_a_server_that_sends_whole_files_is_refused(ports, refused):
    assert "only whole files" in refused("inspect", f"http://{HOST}:{ports('http')}/whole.root")


def test_xrootd_lists_the_files_of_a_glob(ports, events):
    found = cpt_tf.read_events(f"root://{HOST}:{ports('root')}//store/[ab]*.root:events")
    assert same(found, events[: SIZE + 20])


def test_the_extra_is_named(monkeypatch, ports, refused):
    monkeypatch.setitem(sys.modules, "XRootD.client", None)
    assert '".[xrootd]"' in refused("inspect", f"root://{HOST}:{ports('http')}//a.root")


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere each library keeps its own names.")
def test_xrootd_is_not_loaded_where_tensorflow_would_crash_it(ports, tmp_path):
    """A stand-in for BoringSSL is loaded for all to see, as TensorFlow 2.20 and 2.21 load it."""
    needs(compiler(), "a C compiler")
    source, library = tmp_path / "boring.c", tmp_path / "boring.so"
    source.write_text("int BORINGSSL_self_test(void) { return 1; }")
    subprocess.run([*compiler(), "-shared", "-fPIC", source, "-o", library], check=True)
    script = (
        f"import ctypes; ctypes.CDLL('{library}', ctypes.RTLD_GLOBAL); "
        "import cpt_tf.cli as c; exit(c.main())"
    )
    process = start("-c", script, "inspect", f"root://{HOST}:{ports('root')}//a.root", module=None)
    printed = process.communicate()[0]
    assert process.returncode == 1 and "TensorFlow 2.20" in printed, printed


def test_https_needs_a_certificate_that_is_trusted(folder, tmp_path, pauses):
    needs(shutil.which("openssl"), "OpenSSL's command")
    pem = tmp_path / "server.pem"
    request = f"-x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:{HOST}"
    subprocess.run(["openssl", "req", *request.split(), "-keyout", pem, "-out", pem], check=True)
    with http_server(folder, pem) as port:
        url = f"https://{HOST}:{port}/b.root"
        with pytest.raises(InputError, match="certificate verify failed"):
            cpt_tf.read_events(url)
        assert not pauses
        assert "events        20\n" in finish(start("inspect", url, SSL_CERT_FILE=str(pem)))[0]


@pytest.mark.parametrize(
    ("given", "url", "tree"),
    [
        ("root://localhost:1094//mc:a.root", "root://localhost:1094//mc:a.root", None),
        ("root://localhost//a.root.1:dir/t", "root://localhost//a.root.1", "dir/t"),
        ("https://localhost/a.root:t?k=a:b", "https://localhost/a.root?k=a:b", "t"),
        ("https://localhost/a.root?k=*.root:b", "https://localhost/a.root?k=*.root:b", None),
    ],
)
def test_a_tree_is_told_from_other_colons(given, url, tree):
    assert locate(given) == [(remote.Address(url), tree)]


@pytest.mark.parametrize(("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16")])
def test_a_text_file_lists_inputs(mark, encoding, folder, ports, events, tmp_path):
    text = f'# ttH\r\n http://{HOST}:{ports("http")}/a.h5 \r\n\r\n"{folder}/b*.root:events"'
    (tmp_path / "files.txt").write_bytes(mark + text.encode(encoding))
    assert same(cpt_tf.read_events(tmp_path / "files.txt"), events[: SIZE + 20])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nabsent.root", "files.txt, line 2: absent.root does not exist"),
        ("# nothing", "lists no files"),
        ("ab\0c", "not a list of files"),
        ("files.txt", "not a ROOT, HDF5 or Parquet file"),
        ("gopher://localhost/a.root", "Give a root://"),
        ("https://localhost/*.root", "cannot list files"),
    ],
)
def test_a_wrong_list_is_explained(text, message, tmp_path, refused):
    (tmp_path / "files.txt").write_text(text)
    assert message in refused("inspect", "files.txt")
