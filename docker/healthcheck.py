"""Exit with 0 if the server in this container is ready to store frames."""

import http.client
import os
import ssl
import sys

port = int(os.environ.get("ELECTROSENSE_PORT") or 8000)
link = http.client.HTTPConnection("127.0.0.1", port, timeout=7)
if os.environ.get("ELECTROSENSE_SSL_CERTFILE"):
    # The certificate is for the server's public name, which loopback is not.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    link = http.client.HTTPSConnection("127.0.0.1", port, timeout=7, context=context)
try:
    link.request("GET", "/ready")
    sys.exit(link.getresponse().status != 200)
except OSError as error:
    sys.exit(str(error))
