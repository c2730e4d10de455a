"""Throw-away certificates and their authorities."""

import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

_LOOPBACK = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1")), x509.DNSName("localhost")])


def write_certificate(name, chain_file, key_file, issuer=None):
    """Without an issuer it is an authority that signs itself. Returns an issuer for further ones."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer, signing_key = issuer or (subject, key)
    now, day = datetime.now(UTC), timedelta(days=1)
    draft = (
        x509.CertificateBuilder(signer, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - day)
        .not_valid_after(now + day)
        .add_extension(x509.BasicConstraints(ca=issuer is None, path_length=None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signing_key.public_key()), False)
    )
    if issuer:
        draft = draft.add_extension(_LOOPBACK, critical=False)
    chain_file.write_bytes(draft.sign(signing_key, hashes.SHA256()).public_bytes(Encoding.PEM))
    key_file.write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    return subject, key


class Authority:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True)
        self.certificate = self.folder / "ca.crt"
        self._issuer = write_certificate(self.folder.name, self.certificate, self.folder / "ca.key")

    def issue(self, name):
        """A certificate and its key, good for a server or a client on loopback."""
        files = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        write_certificate(name, *files, self._issuer)
        return files

    def server_options(self, name="node"):
        chain, key = self.issue(name)
        return {"tls_cert_file": chain, "tls_key_file": key, "tls_ca_cert_file": self.certificate}

    def client_context(self, identity=None):
        """Trusts this authority. `identity` is a certificate and key to show."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.certificate)
        if identity:
            context.load_cert_chain(*identity)
        return context
