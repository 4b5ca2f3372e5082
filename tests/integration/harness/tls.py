"""Certificates for tests and benchmarks."""

import ssl
import subprocess


class Authority:
    """A certificate authority, and one certificate of it that names no host of ours."""

    def __init__(self, directory, usage=None):
        """`usage` restricts that certificate, as "serverAuth" does."""
        self.ca, self.cert, self.key = (directory / name for name in ("ca.crt", "a.crt", "a.key"))
        self.locked_key = directory / "locked.key"
        new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        for command in (f"{new} -subj /CN={directory.name} -keyout ca.key -out ca.crt",
                        f"{new} -subj /CN=member -keyout a.key -out a.crt -CA ca.crt -CAkey ca.key "
                        "-addext basicConstraints=critical,CA:FALSE"
                        + (f" -addext extendedKeyUsage={usage}" if usage else ""),
                        "pkey -in a.key -out locked.key -aes128 -passout pass:hunter2"):
            subprocess.run(["openssl", *command.split()], cwd=directory, check=True,
                           capture_output=True)
        self.directives = {"tls_cert_file": self.cert, "tls_key_file": self.key,
                           "tls_ca_cert_file": self.ca}

    def client(self, identity=True):
        """Trusts this authority. `identity` is another, or False for no certificate."""
        context = ssl.create_default_context(cafile=self.ca)
        context.check_hostname = False
        if identity:
            owner = self if identity is True else identity
            context.load_cert_chain(owner.cert, owner.key)
        return context

    def secure(self, server, *options):
        """Makes a server that has not started speak only TLS, on the port that it has."""
        server.argv += ["--port", "0", "--tls-port", str(server.port), "--tls-replication", "yes"]
        for name, path in self.directives.items():
            server.argv += ["--" + name.replace("_", "-"), str(path)]
        server.argv += map(str, options)
        server.tls = self.client()
        return server
