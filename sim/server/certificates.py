"""Test certificates for the managers and their applications, and the TLS settings that demand them."""

import ipaddress
import socket
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from sim.basics.errors import InputError
from sim.basics.writing import Batch
from sim.protocol.transcript import PARTIES

AUTHORITY, _AUTHORITYS_KEY = "ca.pem", "ca.key"
WILDCARDS = ("0.0.0.0", "::")
_AUTHORITYS_NAME = "diqkd-sim test authority"
_VALID = timedelta(days=3650)
_SERVERS_VALID = timedelta(days=820)
"""Apple's verifier refuses a server's certificate that lasts over 825 days. Ours is made anew at each start."""

PrivateKey = ec.EllipticCurvePrivateKey


def make_test_certificates(folder: Path, host: str) -> None:
    """Make all certificates on first use, and later only the server's, for this host. A user's own are left alone."""
    first_use = not (folder / AUTHORITY).exists()
    if not first_use and not (folder / _AUTHORITYS_KEY).exists():
        return
    authority = _new_key() if first_use else _load_key(folder / _AUTHORITYS_KEY)
    hosts = dict.fromkeys(["localhost", "127.0.0.1", "::1", socket.gethostname() if host in WILDCARDS else host])
    with Batch() as batch:
        for name in ("server", *PARTIES) if first_use else ("server",):
            key = _new_key()
            purpose = ExtendedKeyUsageOID.SERVER_AUTH if name == "server" else ExtendedKeyUsageOID.CLIENT_AUTH
            draft = _draft(name, key, authority).add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
            if name == "server":
                draft = draft.add_extension(x509.SubjectAlternativeName(map(_host_name, hosts)), critical=False)
            batch.write(folder / f"{name}.pem", _key_text(key), private=True)
            batch.write(folder / f"{name}.crt", _signed(draft, authority))
        if first_use:  # last, since its presence says that the others are there
            batch.write(folder / _AUTHORITYS_KEY, _key_text(authority), private=True)
            batch.write(folder / AUTHORITY, _signed(_draft(_AUTHORITYS_NAME, authority, authority), authority))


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


def _draft(name: str, key: PrivateKey, authority: PrivateKey) -> x509.CertificateBuilder:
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
        .not_valid_after(now + (_SERVERS_VALID if name == "server" else _VALID))
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=0 if is_authority else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()), critical=False)
    )


def _signed(draft: x509.CertificateBuilder, authority: PrivateKey) -> bytes:
    return draft.sign(authority, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
