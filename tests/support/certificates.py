"""Throw-away certificate authorities, made with the openssl program."""

import ssl
import subprocess
from pathlib import Path

_NEW_CERTIFICATE = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"


class Authority:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True)
        self.certificate = self.folder / "ca.crt"
        self._run(f"-subj /CN={self.folder.name} -keyout ca.key -out ca.crt")

    def issue(self, name):
        """A certificate and its key, good for a server or a client on loopback."""
        self._run(
            f"-subj /CN={name} -keyout {name}.key -out {name}.crt -CA ca.crt -CAkey ca.key"
            " -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1,DNS:localhost"
        )
        return self.folder / f"{name}.crt", self.folder / f"{name}.key"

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

    def _run(self, arguments):
        subprocess.run(
            f"{_NEW_CERTIFICATE} {arguments}".split(), cwd=self.folder, check=True, capture_output=True
        )
