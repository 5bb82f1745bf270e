"""The gRPC transport: it parses, calls the core, and formats."""
