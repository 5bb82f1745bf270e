"""The gRPC transport: it parses, calls the service, and formats."""
