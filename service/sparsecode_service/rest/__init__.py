"""The HTTP transport: it parses, contexts the service, and formats."""
