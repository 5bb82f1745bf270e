"""The HTTP transport: it parses, calls the core, and formats."""
