"""Arrays, codes and errors as bytes. The transports and the client share this."""
