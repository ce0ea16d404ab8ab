"""The server's access rules, checked against expected HTTP statuses. Every request goes to the test's own server."""

import http.client
from urllib.parse import urlsplit

import pytest

from epiloom.explorer import guard, limits

UPGRADE = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
UPGRADE |= {"Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA=="}


def get(explorer, path="/", **headers):
    connection = http.client.HTTPConnection(urlsplit(explorer.address).netloc, timeout=120)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    connection.close()
    return response


def test_it_listens_on_loopback_and_serves_its_own_page_alone(explorer):
    assert [socket.getsockname()[0] for socket in explorer.sockets] == ["127.0.0.1"]
    assert "frame-ancestors 'none'" in get(explorer).headers["Content-Security-Policy"]
    assert get(explorer, Host="localhost:9000").status == 200
    assert get(explorer, "/assets/main.js").headers["Content-Type"] == "text/javascript"
    assert get(explorer, "/assets/../server.py").status == 403
    assert get(explorer, "/autoload.js").status == 404
    assert get(explorer, "/?bokeh-session-id=mine").status == 403


@pytest.mark.parametrize("path", ["/", "/ws", "/assets/main.js", "/static/js/bokeh.min.js"])
def test_other_hosts_and_origins_are_refused(explorer, path):
    for headers in (
        {"Host": "elsewhere.example"},
        {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"},
    ):
        assert get(explorer, path, **headers, **(UPGRADE if path == "/ws" else {})).status == 403


@pytest.mark.parametrize(
    ("host", "listening", "accepted"),
    [
        ("[::1]:8000", "127.0.0.1", True),
        ("192.0.2.7:8000", "127.0.0.1", False),
        ("192.0.2.7:8000", "0.0.0.0", True),
        ("Teacher.example:8000", "0.0.0.0", True),
        ("other.example:8000", "0.0.0.0", False),
        ("localhost.other.example", "127.0.0.1", False),
        ("other.example@localhost", "127.0.0.1", False),
        ("", "0.0.0.0", False),
    ],
)
def test_only_known_host_names_are_accepted(host, listening, accepted):
    assert (guard.refusal({"Host": host}, listening, {"teacher.example"}) is None) == accepted


def test_a_tab_beyond_the_limit_is_refused(explorer, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABS", 2)
    assert [get(explorer).status for _ in range(3)] == [200, 200, 503]


def test_the_command_refuses_bad_input_before_it_serves(explorer, cli):
    for arguments, message in (
        (["--port", urlsplit(explorer.address).port], "Try another --port"),
        (["sirr"], 'Did you mean "sir"?'),
        (["--set", "beta=1"], "none is named"),
        (["--lang", "de"], "no language"),
        (["--allow", "*"], "one host name in full"),
    ):
        status, _, err = cli("serve", *arguments)
        assert status == 2
        assert message in err
