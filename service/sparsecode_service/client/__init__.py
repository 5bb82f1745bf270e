"""Clients for a sparsecode server, over REST or gRPC."""

from sparsecode_service.client.asynchronous import AsyncClient
from sparsecode_service.client.blocking import Client
from sparsecode_service.client.errors import ClientError

__all__ = ["AsyncClient", "Client", "ClientError"]
