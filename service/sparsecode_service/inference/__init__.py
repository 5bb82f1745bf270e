"""The Open Inference Protocol: it parses, calls the service, and formats."""
