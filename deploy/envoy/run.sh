#!/bin/bash
# Runs Envoy with these arguments, and drains it on SIGTERM. By itself it would exit at once.
# Compose needs this. Kubernetes runs drain.sh itself.

stop() {
    trap '' TERM INT
    bash "$(dirname "$0")/drain.sh" 2
    kill "$!"
    wait "$!"
    exit
}

trap stop TERM INT
envoy "$@" &
wait "$!"
