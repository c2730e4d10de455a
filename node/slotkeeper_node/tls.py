"""TLS contexts that follow their options and their files, so that certificates rotate with no restart."""

import logging
import os
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from slotkeeper_node.config.option import ConfigError, Option
from slotkeeper_node.config.options import tls as options
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.config.words import as_bytes

log = logging.getLogger(__name__)

_SWITCHES: tuple[Option[Any], ...] = (options.TLS_PORT, options.TLS_REPLICATION, options.TLS_CLUSTER)
_FILES = (
    options.TLS_CERT_FILE,
    options.TLS_KEY_FILE,
    options.TLS_CLIENT_CERT_FILE,
    options.TLS_CLIENT_KEY_FILE,
    options.TLS_CA_CERT_FILE,
    options.TLS_CA_CERT_DIR,
    options.TLS_DH_PARAMS_FILE,
)
_TUNING = (
    options.TLS_AUTH_CLIENTS,
    options.TLS_KEY_FILE_PASS,
    options.TLS_CLIENT_KEY_FILE_PASS,
    options.TLS_PROTOCOLS,
    options.TLS_CIPHERS,
    options.TLS_PREFER_SERVER_CIPHERS,
    options.TLS_SESSION_CACHING,
)
_ALL_OPTIONS: tuple[Option[Any], ...] = (*_SWITCHES, *_FILES, *_TUNING)
_VERIFY_MODES = {"yes": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "no": ssl.CERT_NONE}
_VERSIONS = {
    "tlsv1": ssl.TLSVersion.TLSv1,
    "tlsv1.1": ssl.TLSVersion.TLSv1_1,
    "tlsv1.2": ssl.TLSVersion.TLSv1_2,
    "tlsv1.3": ssl.TLSVersion.TLSv1_3,
}


class LiveContext(ssl.SSLContext):
    """Stands in for a context that may be replaced: a listener keeps the one it was opened with."""

    current: ssl.SSLContext

    def wrap_bio(self, *args: Any, **kwargs: Any) -> ssl.SSLObject:
        return self.current.wrap_bio(*args, **kwargs)

    def wrap_socket(self, *args: Any, **kwargs: Any) -> ssl.SSLSocket:
        return self.current.wrap_socket(*args, **kwargs)


class Tls:
    """Create it before any listener watches `tls-port`: its contexts must be ready first."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.for_clients = LiveContext(ssl.PROTOCOL_TLS_SERVER)
        self._for_bus = LiveContext(ssl.PROTOCOL_TLS_SERVER)
        self._outgoing = LiveContext(ssl.PROTOCOL_TLS_CLIENT)
        self._last_tried: object = None
        self._loaded: object = None
        settings.watch_all(_ALL_OPTIONS, self._load)

    @property
    def for_bus_listener(self) -> ssl.SSLContext | None:
        """Always demands a certificate, whatever `tls-auth-clients` says. None without `tls-cluster`."""
        return self._for_bus if self._settings[options.TLS_CLUSTER] else None

    @property
    def to_cluster(self) -> ssl.SSLContext | None:
        """For outgoing bus links and MIGRATE. None without `tls-cluster`."""
        return self._outgoing if self._settings[options.TLS_CLUSTER] else None

    @property
    def to_primary(self) -> ssl.SSLContext | None:
        """For a replica's link and Sentinel's. None without `tls-replication`."""
        return self._outgoing if self._settings[options.TLS_REPLICATION] else None

    def reload_if_changed(self) -> None:
        """Take up files that were replaced. Until they are whole and agree, the old ones stay in use."""
        if not self._in_use() or self._fingerprint() == self._last_tried:
            return
        try:
            self._load()
        except ConfigError as error:
            log.warning("Keeping the TLS certificates in use: %s", error)
        else:
            log.info("Reloaded the TLS certificates")

    def _in_use(self) -> bool:
        return any(self._settings[switch] for switch in _SWITCHES)

    def _fingerprint(self) -> object:
        values = [self._settings[option] for option in _ALL_OPTIONS]
        return values, [_identity(self._settings[option]) for option in _FILES]

    def _load(self) -> None:
        if not self._in_use():
            return
        self._last_tried = self._fingerprint()
        if self._last_tried == self._loaded:
            return
        client_mode = _VERIFY_MODES[self._settings[options.TLS_AUTH_CLIENTS]]
        self.for_clients.current, self._for_bus.current, self._outgoing.current = (
            _server_context(self._settings, client_mode),
            _server_context(self._settings, ssl.CERT_REQUIRED),
            _client_context(self._settings),
        )
        self._loaded = self._last_tried


def bus_settings(settings: Settings) -> dict[str, object]:
    """What another process needs for `outgoing_context`. Empty without `tls-cluster`."""
    return {option.name: settings[option] for option in _ALL_OPTIONS if settings[options.TLS_CLUSTER]}


def outgoing_context(values: Mapping[str, object]) -> ssl.SSLContext:
    return _client_context(Settings({option: values[option.name] for option in _ALL_OPTIONS}))


def _identity(path: str) -> object:
    try:
        status = os.stat(path)  # noqa: PTH116 (Path("") would be the working directory)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


def _server_context(settings: Settings, verify_mode: ssl.VerifyMode) -> ssl.SSLContext:
    context = _context(settings, ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
    context.verify_mode = verify_mode
    _load_identity(context, settings, options.TLS_CERT_FILE, options.TLS_KEY_FILE, options.TLS_KEY_FILE_PASS)
    if not settings[options.TLS_PREFER_SERVER_CIPHERS]:
        context.options &= ~ssl.OP_CIPHER_SERVER_PREFERENCE
    if not settings[options.TLS_SESSION_CACHING]:
        context.options |= ssl.OP_NO_TICKET
        context.num_tickets = 0
    if parameters := settings[options.TLS_DH_PARAMS_FILE]:
        with _explained(f"tls-dh-params-file {parameters}"):
            context.load_dh_params(parameters)
    return context


def _client_context(settings: Settings) -> ssl.SSLContext:
    context = _context(settings, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    # As in Redis, a peer is trusted for its issuer: nodes reach each other by addresses that change.
    context.check_hostname = False
    if settings[options.TLS_CLIENT_CERT_FILE]:
        files = options.TLS_CLIENT_CERT_FILE, options.TLS_CLIENT_KEY_FILE, options.TLS_CLIENT_KEY_FILE_PASS
    else:
        files = options.TLS_CERT_FILE, options.TLS_KEY_FILE, options.TLS_KEY_FILE_PASS
    _load_identity(context, settings, *files)
    return context


def _context(settings: Settings, context: ssl.SSLContext) -> ssl.SSLContext:
    names = settings[options.TLS_PROTOCOLS].lower().split() or ["tlsv1.2", "tlsv1.3"]
    if not set(names) <= _VERSIONS.keys():
        raise ConfigError("tls-protocols takes only TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3")
    versions = [_VERSIONS[name] for name in names]
    context.minimum_version, context.maximum_version = min(versions), max(versions)
    if ciphers := settings[options.TLS_CIPHERS]:
        with _explained("tls-ciphers"):
            context.set_ciphers(ciphers)
    file, folder = settings[options.TLS_CA_CERT_FILE], settings[options.TLS_CA_CERT_DIR]
    reaches_peers = settings[options.TLS_CLUSTER] or settings[options.TLS_REPLICATION]
    if file or folder:
        with _explained(f"the certificate authorities in {file or folder}"):
            context.load_verify_locations(file or None, folder or None)
    elif reaches_peers or settings[options.TLS_AUTH_CLIENTS] != "no":
        raise ConfigError(
            "tls-auth-clients, tls-cluster and tls-replication need tls-ca-cert-file or tls-ca-cert-dir"
        )
    return context


def _load_identity(
    context: ssl.SSLContext, settings: Settings, chain: Option[str], key: Option[str], passphrase: Option[str]
) -> None:
    if not settings[chain] or not settings[key]:
        raise ConfigError(f"TLS needs {chain.name} and {key.name}")
    with _explained(f"{chain.name} {settings[chain]} with {key.name} {settings[key]}"):
        # Given no passphrase at all, OpenSSL would ask for one on the terminal.
        context.load_cert_chain(settings[chain], settings[key], as_bytes(settings[passphrase]))


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise ConfigError(f"can't load {what}: {getattr(error, 'strerror', None) or error}") from None
