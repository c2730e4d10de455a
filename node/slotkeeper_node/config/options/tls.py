"""TLS for clients, replication, MIGRATE and the cluster bus."""

from slotkeeper_node.config.kinds import Choice, Flag, Integer, Text
from slotkeeper_node.config.option import Option


def _file(name: str, summary: str) -> Option[str]:
    return Option(name, Text(), "", summary, reapply=True)


TLS_PORT = Option("tls-port", Integer(0, 65535), 0, "The TLS port for clients. 0 opens none.")
TLS_REPLICATION = Option("tls-replication", Flag(), False, "A replica reaches its primary over TLS.")
TLS_CLUSTER = Option(
    "tls-cluster", Flag(), False, "The cluster bus and MIGRATE use TLS, and redirects name TLS ports."
)
TLS_AUTH_CLIENTS = Option(
    "tls-auth-clients", Choice("no", "yes", "optional"), "yes", "Whether a client must show a certificate."
)
TLS_CERT_FILE = _file("tls-cert-file", "The node's certificate chain, in PEM.")
TLS_KEY_FILE = _file("tls-key-file", "Its private key.")
TLS_KEY_FILE_PASS = Option("tls-key-file-pass", Text(), "", "That key's passphrase.", secret=True)
TLS_CLIENT_CERT_FILE = _file("tls-client-cert-file", "A separate certificate for connections to other nodes.")
TLS_CLIENT_KEY_FILE = _file("tls-client-key-file", "Its private key.")
TLS_CLIENT_KEY_FILE_PASS = Option(
    "tls-client-key-file-pass", Text(), "", "That key's passphrase.", secret=True
)
TLS_CA_CERT_FILE = _file("tls-ca-cert-file", "The authorities that peers' certificates must come from.")
TLS_CA_CERT_DIR = _file("tls-ca-cert-dir", "A folder of such authorities, with OpenSSL's hashed names.")
TLS_DH_PARAMS_FILE = _file("tls-dh-params-file", "Diffie-Hellman parameters.")
TLS_PROTOCOLS = Option("tls-protocols", Text(), "", "The versions to allow. Empty means `TLSv1.2 TLSv1.3`.")
TLS_CIPHERS = Option("tls-ciphers", Text(), "", "An OpenSSL cipher list for TLS 1.2.")
TLS_PREFER_SERVER_CIPHERS = Option(
    "tls-prefer-server-ciphers", Flag(), False, "The node's cipher order wins."
)
TLS_SESSION_CACHING = Option(
    "tls-session-caching", Flag(), True, "Hand out tickets with which clients resume sessions."
)
