"""The watch file, `--check`, and access to the server."""

import base64
import gzip
import socket
import ssl
import sys

import httpx
import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.mock_prometheus import MockPrometheus, error
from cdm_smc import InputError
from cdm_smc.serve.config import _FILE_KEYS, _WATCH_KEYS, load_config
from tests.conftest import ROOT, command, noise, refusal
from tests.serve.conftest import Rig, table, toml

WATCH = '[[watch]]\nname = "disk"\nquery = "q"\n'
SECRET = "s3cr3t-t0ken"


def constant(count):
    return lambda times: [({"n": str(i)}, 0 * times) for i in range(count)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WATCH + "uper_limit = 9", 'watch "disk": "uper_limit" is an unknown key. Did you mean upper_limit?'),
        (WATCH + 'listen = "127.0.0.1:1"', 'watch "disk": listen belongs at the top'),
        ('step = "1m"\n' + WATCH, "step belongs in a [[watch]]"),
        (WATCH + 'step = "soon"', 'watch "disk": step takes a duration in quotes'),
        (WATCH + "step = 60", 'watch "disk": step takes a duration in quotes'),
        (WATCH + 'step = "0s"', "step has to be at least 1ms"),
        (WATCH + 'history = "-1d"', 'watch "disk": history takes a duration'),
        (WATCH + 'history = "1M"', 'not "1M"'),
        (WATCH + 'forget_after = "5m"', "at least 20 steps"),
        (WATCH + 'upper_limit = "95%"', 'watch "disk": upper_limit takes a number'),
        (WATCH + "upper_limit = nan", "finite"),
        (WATCH + "upper_limit = 1\nlower_limit = 2", "must be below the upper one"),
        (WATCH + 'counter = "false"', "counter takes true or false"),
        (WATCH + 'only = "sideways"', 'watch "disk": only must be'),
        (WATCH + 'period = "often"', 'watch "disk": period takes'),
        (WATCH + 'period = "1m"', "The period 1m, in rows"),
        (WATCH + "threshold = -1", 'watch "disk": '),
        (WATCH + 'shard = "0/8"', 'watch "disk": shard takes'),
        (WATCH + WATCH, "two watches have that name"),
        (WATCH + '[[watch]]\nquery = "q"', "watch number 2: it needs a name"),
        ('[watch]\nname = "a"', "Begin each with a line [[watch]]"),
        (WATCH + 'only = "a"b"', "line 4"),
        ('prometheus = "localhost:9090"\n' + WATCH, "takes an address such as"),
        (f'prometheus = "http://me:{SECRET}@localhost"\n' + WATCH, "Put a secret into password_file"),
        (f'password = "{SECRET}"\n' + WATCH, "Did you mean password_file?"),
        (f'bearer_token_file = "{SECRET}"\n' + WATCH, "the file that bearer_token_file names cannot be read"),
        ('username = "me"\n' + WATCH, "go together"),
        ('ca_file = "watch.toml"\n' + WATCH, "has to begin with https"),
        ('prometheus = "https://127.0.0.1:1"\nca_file = "watch.toml"\n' + WATCH, "watch.toml cannot be used"),
        ('listen = "9477"\n' + WATCH, "listen takes a host and a port"),
    ],
)
def test_a_bad_file_names_the_watch_and_the_cause(text, words, here):
    (here / "watch.toml").write_text(text)
    message = refusal("serve", "watch.toml", "--check")
    assert words in message and SECRET not in message


VALUES = st.one_of(
    st.text("0125smhdy/%.: ~\0", max_size=6), st.integers(), st.booleans(), st.lists(st.integers(), max_size=1)
)


@given(
    st.dictionaries(st.sampled_from([*_FILE_KEYS]), VALUES, max_size=1),
    st.dictionaries(st.sampled_from([*_WATCH_KEYS]), VALUES, max_size=2),
)
def test_any_value_is_taken_or_refused(tmp_path_factory, keys, watch):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text(f"{toml(keys)}[[watch]]\n{toml({'name': 'a', 'query': 'q'} | watch)}")
    try:
        assert load_config(path).watches[0].step > 0
    except InputError as refused:
        assert str(path) in str(refused)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_defaults_and_durations(encoding, tmp_path):
    (path := tmp_path / "w.toml").write_text(WATCH + 'step = "1m30s"\nhistory = "1d12h"', encoding, newline="\r\n")
    config = load_config(path)
    assert (config.listen, config.state) == (("127.0.0.1", 9477), tmp_path.resolve() / "state")
    assert (config.watches[0].step, config.watches[0].history, config.watches[0].forget_after) == (90, 1440, 960)


def test_the_manual_has_every_key():
    text = (ROOT / "docs/prometheus.md").read_text(encoding="utf-8")
    assert [key for key in [*_FILE_KEYS, *_WATCH_KEYS] if f"`{key}`" not in text] == []


def test_the_manuals_watch_file_works(rig):
    text = (ROOT / "docs/prometheus.md").read_text(encoding="utf-8")
    example = text.split("```toml\n")[1].split("```")[0]
    (path := rig.folder / "watch.toml").write_text(example.replace("http://localhost:9090", rig.server.url))
    rig.queries[load_config(path).watches[0].query] = constant(3)
    rig.server.clock = None
    assert f"$ cdm-smc serve watch.toml --check\n{command('serve', path, '--check').stdout}```" in text


def test_check_only_checks(rig):
    rig.queries |= {"q": constant(3), "none": constant(0), "x" * 3000: constant(1)}
    rig.server.clock = None
    done = command(
        "serve", rig.write({}, {"name": "e", "query": "none"}, {"name": "l", "query": "x" * 3000}), "--check"
    )
    assert done.exit_code == 0 and done.stdout.splitlines() == [
        'watch "w": 3 series.',
        'watch "e": the query matches no series now.',
        'watch "l": 1 series.',
    ]
    path = rig.write({"max_series": 2}, {"name": "bad", "query": "\x1b[2Jq("})
    message = refusal("serve", path, "--check")
    assert 'watch "w": the query has 3 series, and at most 2' in message
    assert 'watch "bad": Prometheus rejects the query: 1:1: parse error' in message and "\x1b" not in message
    assert 'watch "bad": Prometheus rejects' in refusal("serve", path)
    assert [file.name for file in rig.folder.iterdir()] == ["watch.toml"]


def test_a_port_in_use_and_a_missing_extra(rig, monkeypatch):
    rig.queries["q"] = constant(1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen on" in refusal("serve", rig.write(listen=f"127.0.0.1:{taken.getsockname()[1]}"))
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    assert 'pip install ".[serve]"' in refusal("serve", rig.write())


def test_the_server_compresses_and_has_two_addresses(rig):
    with rig.started(), httpx.Client(base_url=rig.url, trust_env=False) as client:
        with client.stream("GET", "/metrics?x=1", headers={"Accept-Encoding": "gzip"}) as got:
            assert b"cdm_watch_up" in gzip.decompress(b"".join(got.iter_raw()))
        assert "cdm_watch_up" in client.get("/metrics", headers={"Accept-Encoding": "identity"}).text
        assert [client.get("/state").status_code, client.post("/").status_code, client.head("/").status_code] == [
            404,
            501,
            200,
        ]


@pytest.mark.parametrize(
    "keys", [{"bearer_token_file": "secret"}, {"username": "me", "password_file": "secret"}], ids=str
)
def test_a_secret_gets_in_and_is_never_shown(keys, rig, caplog):
    """The server repeats the header in its errors and warnings, as some proxies do."""

    def header(secret):
        return (
            f"Basic {base64.b64encode(f'me:{secret}'.encode()).decode()}" if "username" in keys else f"Bearer {secret}"
        )

    caplog.set_level("DEBUG")
    rig.queries["q"], shown = table({"a": noise(100)}), []
    echo = f"{header(SECRET)} {SECRET}"
    (rig.folder / "secret").write_text(f"{SECRET}\r\n")
    with rig.started(**keys):
        for row, fault in enumerate(
            [
                lambda reply: (200, reply[1].replace("{", f'{{"warnings":["PromQL {echo}"],', 1)),
                lambda reply: error("internal", echo, 500),
                lambda reply: (502, "x" * 50 + SECRET),
                lambda reply: (200, reply[1].replace('"values":[', f'"values":["{echo}",')),
                lambda reply: reply,
            ]
        ):
            rig.server.fault = lambda request, reply, fault=fault: (
                fault(reply) if request.headers["Authorization"] == header(SECRET) else (401, "")
            )
            rig.at(50 + row)
            shown += [rig.get(), rig.get("metrics")]
        assert rig.metrics().one("cdm_errors_total") == 3
        (rig.folder / "secret").write_text("rotated")
        rig.server.fault = lambda request, reply: (
            reply if request.headers["Authorization"] == header("rotated") else (401, "")
        )
        rig.at(60)
        assert rig.metrics().one("cdm_watch_up") == 1
    shown += [caplog.text, *(file.read_bytes().decode("latin-1") for file in (rig.folder / "state").iterdir())]
    assert "<secret>" in caplog.text
    assert not any(SECRET[:6] in text or header(SECRET).split()[1] in text for text in shown)


@pytest.mark.parametrize(
    ("host", "ca_file", "status"), [("127.0.0.1", True, 0), ("127.0.0.1", False, 2), ("other.test", True, 2)]
)
def test_tls_is_verified(host, ca_file, status, tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(host).configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with MockPrometheus({"q": constant(1)}, tls).serving() as server:
        done = command("serve", Rig(tmp_path, server).write(**{"ca_file": "ca.pem"} if ca_file else {}), "--check")
    assert done.exit_code == status and ("certificate verify failed" in done.stderr) == bool(status)
