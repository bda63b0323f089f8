"""Chooses the TLS credentials of a cluster, and makes them for one run if the user has none."""

import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from distributed import Security

from sojourn.cluster.spec import Running, Spec, Tls
from sojourn.errors import InputError, SojournWarning

# A worker's `ca_file`, `cert`, `key` and `ciphers`, or None without TLS. As in Dask, each of the
# first three is a path or PEM text.
WorkerTls = dict[str, str | None] | None

_ROLES = ("client", "scheduler", "worker")
# Only the run's own processes trust its certificate, so it is worthless once they end. Narrower
# dates would protect nothing, and would shut out a node with a slow clock or a job that waited long.
_VALID_BEFORE = timedelta(days=365)
_VALID_AFTER = timedelta(days=3650)


def security_of(spec: Spec) -> Security:
    """The cluster file's certificates, or else those of Dask's configuration, or else new ones."""
    if spec.tls is False:
        _warn("With `tls: false`, anyone who can reach the scheduler or a worker can run code as you.")
        return Security(require_encryption=False)
    if isinstance(spec.tls, Tls):
        security = _for_all_roles(spec.tls.ca_file, spec.tls.cert, spec.tls.key)
        return _checked(security, "the files under tls")
    if isinstance(spec, Running):
        return Security()
    configured = Security(require_encryption=True)
    has_certificate = {role: bool(configured.get_tls_config_for_role(role)["cert"]) for role in _ROLES}
    if configured.get_tls_config_for_role("client")["ca_file"] and all(has_certificate.values()):
        return _checked(configured, "the files under distributed.comm.tls in Dask's configuration")
    # A client's certificate alone is meant for somebody else's scheduler.
    if has_certificate["scheduler"] or has_certificate["worker"]:
        _warn(
            "Dask's configuration lacks the ca-file, or a certificate for the client, the scheduler or "
            "the worker. This run makes its own credentials."
        )
    certificate, key = self_signed_certificate()
    # The configuration's ciphers may not suit this kind of key.
    return _for_all_roles(certificate, certificate, key, tls_ciphers=None)


def worker_tls(security: Security) -> WorkerTls:
    if not security.require_encryption:
        return None
    tls = security.get_tls_config_for_role("worker")
    for part in ("ca_file", "cert", "key"):
        if tls[part] and not is_pem_text(tls[part]):
            # A worker starts in another folder.
            tls[part] = str(Path(tls[part]).absolute())
    return dict(tls)


def is_pem_text(value: str | None) -> bool:
    """Tells PEM text from a path, by Dask's own rule."""
    return "\n" in (value or "")


def self_signed_certificate() -> tuple[str, str]:
    """A new certificate and its key, as PEM text. That of `Security.temporary` is valid only from now."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "sojourn")])
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _VALID_BEFORE)
        .not_valid_after(now + _VALID_AFTER)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    key_bytes = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem).decode(), key_bytes.decode()


def _warn(message: str) -> None:
    warnings.warn(message, SojournWarning, stacklevel=3)


def _for_all_roles(ca_file: str, cert: str, key: str | None, **options: Any) -> Security:
    for role in _ROLES:
        options |= {f"tls_{role}_cert": cert, f"tls_{role}_key": key}
    return Security(require_encryption=True, tls_ca_file=ca_file, **options)


def _checked(security: Security, source: str) -> Security:
    try:
        # The workers' files need exist only where the workers run.
        security.get_connection_args("client")
        security.get_listen_args("scheduler")
    except OSError as error:
        raise InputError(f"{source} are not a PEM certificate with its key: {error}") from None
    return security
