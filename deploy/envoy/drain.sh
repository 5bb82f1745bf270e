#!/bin/bash
# Moves Envoy's clients elsewhere, and returns when it has answered all that it accepted.
# Usage: drain.sh SECONDS, the time for which new connections may still arrive.
set -eu

# Envoy's image has no curl, so bash speaks HTTP itself.
admin() {
    {
        printf '%s %s HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n' "$1" "$2" >&3
        cat <&3
    } 3<>"/dev/tcp/127.0.0.1/${ENVOY_ADMIN_PORT:-9901}"
}

busy() {
    admin GET '/stats?filter=^http.sparsecode.downstream_(rq_active|cx_tx_bytes_buffered)$' |
        grep -q '^http.*: [1-9]'
}

# From here on, each answer asks its client to reconnect.
admin POST '/drain_listeners?graceful&skip_exit' >/dev/null
sleep "$1"
# This closes the ports, and leaves the open connections.
admin POST /drain_listeners >/dev/null
while busy; do sleep 0.2; done
