"""The container's health check, for an image without curl: exits with 0 if the server is ready."""

import http.client
import os
import ssl
import sys

port = int(os.environ.get("SPARSECODE_PORT") or 8000)
if os.environ.get("SPARSECODE_TLS_CERT"):
    # The certificate names the service, not loopback, and nothing secret is sent.
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    connection = http.client.HTTPSConnection("127.0.0.1", port, timeout=4, context=context)
else:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=4)
connection.request("GET", "/readyz")
sys.exit(connection.getresponse().status != 200)
