"""Test certificates for the managers and their applications, and the TLS settings that demand them."""

import ipaddress
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import pkcs12
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from sim.basics.errors import InputError
from sim.basics.writing import Batch

AUTHORITY, _AUTHORITYS_KEY = "ca.pem", "ca.key"
WILDCARDS = ("0.0.0.0", "::")
_AUTHORITYS_NAME = "diqkd-sim test authority"
_VALID = timedelta(days=3650)
_SERVERS_VALID = timedelta(days=820)
"""Apple's verifier refuses a server's certificate that lasts over 825 days. Ours is made anew at each start."""
MAX_NAME_BYTES = 64
"""Of a common name, by X.509."""

PrivateKey = ec.EllipticCurvePrivateKey


def make_test_certificates(folder: Path, host: str, applications: Mapping[str, str]) -> None:
    """Make the server's certificate for this host, and whatever else is lacking. A user's own are left alone.

    `applications` has the name that each party's certificate is to bear.
    """
    first_use = not (folder / AUTHORITY).exists()
    if not first_use and not (folder / _AUTHORITYS_KEY).exists():
        return
    authority = _new_key() if first_use else _load_key(folder / _AUTHORITYS_KEY)
    hosts = dict.fromkeys(["localhost", "127.0.0.1", "::1", socket.gethostname() if host in WILDCARDS else host])
    due = {
        party: name
        for party, name in applications.items()
        if first_use or _holder(folder / f"{party}.crt") != name or not (folder / f"{party}.p12").exists()
    }
    with Batch() as batch:
        for role, name in ({"server": "server"} | due).items():
            key, is_server = _new_key(), role == "server"
            purpose = ExtendedKeyUsageOID.SERVER_AUTH if is_server else ExtendedKeyUsageOID.CLIENT_AUTH
            draft = _draft(name, key, authority, _SERVERS_VALID if is_server else _VALID)
            draft = draft.add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
            if is_server:
                draft = draft.add_extension(x509.SubjectAlternativeName(map(_host_name, hosts)), critical=False)
            certificate = draft.sign(authority, hashes.SHA256())
            batch.write(folder / f"{role}.pem", _key_text(key), private=True)
            batch.write(folder / f"{role}.crt", certificate.public_bytes(serialization.Encoding.PEM))
            if not is_server:
                both = pkcs12.serialize_key_and_certificates(None, key, certificate, None, serialization.NoEncryption())
                batch.write(folder / f"{role}.p12", both, private=True)
        if first_use:  # last, since its presence says that the others are there
            certificate = _draft(_AUTHORITYS_NAME, authority, authority, _VALID).sign(authority, hashes.SHA256())
            batch.write(folder / _AUTHORITYS_KEY, _key_text(authority), private=True)
            batch.write(folder / AUTHORITY, certificate.public_bytes(serialization.Encoding.PEM))


def curl_options(folder: Path, application: str, *, windows: bool) -> list[str] | None:
    """The options with which curl calls as this application; None if the folder lacks its certificate and key."""
    folder = folder.absolute()
    trust = ["--cacert", str(folder / AUTHORITY)]
    for certificate in sorted([*folder.glob("*.crt"), *folder.glob("*.pem")]):
        if _holder(certificate) != application or certificate.name in (AUTHORITY, "server.crt"):
            continue
        if windows and (both := certificate.with_suffix(".p12")).is_file():  # its own curl reads no PEM key
            return [*trust, "--ssl-revoke-best-effort", "--cert-type", "P12", "--cert", str(both)]
        for key in (certificate.with_suffix(".key"), certificate.with_suffix(".pem")):
            with suppress(OSError):
                if b"PRIVATE KEY" in key.read_bytes():
                    return [*trust, "--cert", str(certificate), "--key", str(key)]
    return None


def _holder(path: Path) -> object:
    """The common name in a PEM certificate; None if the file is not one."""
    with suppress(OSError, ValueError, IndexError):
        subject = x509.load_pem_x509_certificate(path.read_bytes()).subject
        return subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value
    return None


def tls_settings(folder: Path) -> ssl.SSLContext:
    """A caller needs a certificate from the folder's authority, and no other is trusted."""
    for name in (AUTHORITY, "server.crt", "server.pem"):
        if not (folder / name).is_file():
            raise InputError(f"{folder} lacks {name}; it must hold {AUTHORITY}, server.crt and its key server.pem.")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version, context.verify_mode = ssl.TLSVersion.TLSv1_2, ssl.CERT_REQUIRED
    try:
        context.load_verify_locations(folder / AUTHORITY)
        context.load_cert_chain(folder / "server.crt", folder / "server.pem", password="")
    except ssl.SSLError as error:
        raise InputError(
            f"the certificates in {folder} cannot be used ({error.reason or 'a file is not PEM'}); give PEM files, "
            "with the key of server.crt in server.pem and no password on it."
        ) from None
    return context


def _new_key() -> PrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def _load_key(path: Path) -> PrivateKey:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, PrivateKey):
        raise InputError(f"{path} is not the test authority's key; remove that folder to get new certificates.")
    return key


def _key_text(key: PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _draft(name: str, key: PrivateKey, authority: PrivateKey, valid: timedelta) -> x509.CertificateBuilder:
    """An unsigned certificate, with the identifiers and usages that strict clients ask for."""
    is_authority, now = key is authority, datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)]))
        .issuer_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, _AUTHORITYS_NAME)]))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + valid)
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=0 if is_authority else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()), critical=False)
    )
