"""Who may call: keys if there are any, and otherwise anyone but another site's web page."""

from __future__ import annotations

import hashlib
import hmac
import ipaddress
import re
import socket
from collections.abc import Mapping
from enum import IntEnum
from fnmatch import fnmatchcase
from pathlib import Path

from pydantic import SecretStr

from sparsecode import InvalidInput
from sparsecode.engine import quoted
from sparsecode_service.errors import ForeignOrigin, Unauthorized
from sparsecode_service.settings import Settings
from sparsecode_service.wire.origins import origins_in


class Role(IntEnum):
    USER = 1
    ADMIN = 2


class Access:
    def __init__(self, settings: Settings) -> None:
        self._admins = _digests(settings.admin_keys, settings.admin_keys_file)
        self._users = _digests(settings.api_keys, settings.api_keys_file)
        self.keyless = not (self._admins or self._users)
        self.loopback = _is_loopback(settings.host)
        named = settings.allowed_hosts.replace(",", " ").split()
        self._hosts = {_host_name(name) for name in ("localhost", socket.gethostname(), *named)}
        # Behind a published port, only the operator knows which names are the server's own.
        self._checks_every_host = self.loopback or bool(named)
        self._last_host = b""
        self._origins = {origin.encode() for origin in origins_in(settings.cors_origins)}
        if self.keyless and b"*" in self._origins:
            raise InvalidInput(
                "--cors-origins '*' needs keys, or any site's page could delete dictionaries"
            )

    def role_of(self, headers: Mapping[bytes, bytes]) -> Role:
        if self.keyless:
            return Role.ADMIN
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise Unauthorized("this server needs a key; send it as 'Authorization: Bearer <key>'")
        # Digests have one length, and all are compared, so the time tells nothing of the keys.
        digest = hashlib.sha256(key.strip()).digest()
        is_admin = sum(hmac.compare_digest(digest, known) for known in self._admins)
        is_user = sum(hmac.compare_digest(digest, known) for known in self._users)
        if not is_admin + is_user:
            raise Unauthorized("the key is not one of this server's")
        return Role.ADMIN if is_admin else Role.USER

    def check_origin(self, headers: Mapping[bytes, bytes]) -> None:
        """A page can make a browser send a POST anywhere, or point its own name at this address."""
        if not self.keyless:
            return
        host, origin = headers.get(b"host", b""), headers.get(b"origin")
        is_foreign = origin is not None and origin.partition(b"://")[2].lower() != host.lower()
        if is_foreign and origin not in self._origins:
            raise ForeignOrigin(
                "a server without keys takes no requests from another site's pages, unless "
                "--cors-origins lists that site"
            )
        if host == self._last_host or not (self._checks_every_host or origin):
            return
        name = _host_name(host.decode("latin-1"))
        is_named = any(fnmatchcase(name, allowed) for allowed in self._hosts)
        if name and not is_named and _address(name) is None:
            raise ForeignOrigin(
                f"a server without keys does not answer to the name {quoted(name)}; "
                "add it to --allowed-hosts, or set keys"
            )
        self._last_host = host


def _digests(listed: SecretStr, file: Path | None) -> list[bytes]:
    def split(text: str) -> list[str]:
        return [key for part in text.splitlines() for key in map(str.strip, part.split(",")) if key]

    keys = split(listed.get_secret_value())
    if listed and not keys:
        raise InvalidInput("a variable for keys is set but holds none, which would let everyone in")
    if file:
        from_file = split(file.read_text("utf-8-sig", "replace"))
        if not from_file:
            raise InvalidInput(f"{file} holds no keys, which would let everyone in")
        keys += from_file
    return [hashlib.sha256(key.encode()).digest() for key in keys]


def _host_name(text: str) -> str:
    """Without a scheme or a port."""
    name = re.sub("^https?://|/$", "", text.lower())
    return name[1:].partition("]")[0] if name.startswith("[") else name.partition(":")[0]


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"
