#!/bin/sh
# Installs the programs that the long tests run, from conda-forge, into VENV/tools.
# Usage: tests/deploy/install_tools.sh [VENV]
set -eu

packages="actionlint docker-compose etcd kubernetes-server seaweedfs"
tools="$(cd "${1:-.venv}" && pwd)/tools"

if ! command -v micromamba >/dev/null; then
    echo "There is no micromamba. Tests that need these will skip, unless they are on PATH: $packages"
    exit 0
fi
if [ "$(cat "$tools/.installed" 2>/dev/null)" != "$packages" ]; then
    # shellcheck disable=SC2086
    micromamba create --yes --quiet --prefix "$tools" --override-channels --channel conda-forge \
        $packages
    echo "$packages" >"$tools/.installed"
fi
