import shutil
import ssl

import pytest

from tests.support.certificates import Authority
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "first")


@pytest.fixture
def secure(servers, authority):
    return servers.start(tls_port=free_port(), **authority.server_options())


def served_as(server, context):
    """The name on the certificate that a new connection is served with, or None if it is refused."""
    try:
        with Wire(server.options["tls_port"], tls=context) as wire:
            assert wire("PING") == "PONG"
            return wire.socket.getpeercert()["subject"][0][0][1]
    except OSError:
        return None


def test_large_values_and_pipelines_pass(secure, authority):
    value = bytes(range(256)) * 20_000
    with Wire(secure.options["tls_port"], tls=authority.client_context(authority.issue("app"))) as wire:
        assert wire.pipeline([("SET", "k", value), ("GET", "k"), ("STRLEN", "k")]) == [
            "OK",
            value,
            len(value),
        ]


def test_who_must_show_a_certificate(secure, authority, tmp_path):
    identities = authority.issue("app"), None, Authority(tmp_path / "other").issue("stranger")
    for mode, admitted in {"yes": [1, 0, 0], "optional": [1, 1, 0], "no": [1, 1, 1]}.items():
        secure("CONFIG", "SET", "tls-auth-clients", mode)
        assert [bool(served_as(secure, authority.client_context(each))) for each in identities] == admitted, (
            mode
        )


def test_versions_can_be_limited(secure, authority):
    old = authority.client_context(authority.issue("app"))
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    assert served_as(secure, old)
    secure("CONFIG", "SET", "tls-protocols", "TLSv1.3")
    assert not served_as(secure, old)


def test_replaced_files_are_taken_up_and_open_connections_stay(secure, authority, tmp_path):
    retiring = authority.issue("app")
    context = authority.client_context(retiring)
    successor = Authority(tmp_path / "second")
    files = successor.server_options("renewed")
    with Wire(secure.options["tls_port"], tls=context) as before:
        shutil.copy(files.pop("tls_cert_file"), secure.options["tls_cert_file"])
        wait_until(
            lambda: "Keeping the TLS certificates" in secure.log, "the half-done rotation to be noticed"
        )
        assert served_as(secure, context) == "node"

        for option, file in files.items():
            shutil.copy(file, secure.options[option])
        renewed = successor.client_context(successor.issue("app"))
        wait_until(lambda: served_as(secure, renewed) == "renewed", "the new certificate")
        assert served_as(secure, successor.client_context(retiring)) is None
        assert before("PING") == "PONG"


def test_config_set_swaps_a_pair_at_once_or_not_at_all(secure, authority):
    context = authority.client_context(authority.issue("app"))
    chain, key = authority.issue("next")
    with pytest.raises(ReplyError, match="key values mismatch"):
        secure("CONFIG", "SET", "tls-cert-file", chain)
    assert served_as(secure, context) == "node"
    secure("CONFIG", "SET", "tls-cert-file", chain, "tls-key-file", key)
    assert served_as(secure, context) == "next"


def test_a_missing_file_stops_the_start_by_name(servers, authority):
    options = authority.server_options() | {"tls_key_file": "nowhere.key"}
    server = servers.new(tls_port=free_port(), **options).launch()
    assert server.wait_exit() == 1
    assert "nowhere.key: No such file or directory" in server.log
