#!/bin/sh
# Runs the transfer tests with tiny and with huge socket buffers. The settings belong to a network
# namespace of its own, so the machine's are left alone.
set -e
[ "$(id -u)" = 0 ] || as_root=--map-root-user

with_buffers() {
  echo "tcp_wmem $1; tcp_rmem $2"
  unshare --net $as_root sh -ec "
    ip link set lo up mtu $3
    echo $1 > /proc/sys/net/ipv4/tcp_wmem
    echo $2 > /proc/sys/net/ipv4/tcp_rmem
    npx vitest run '--project=quick-*' engine/streams engine/timeouts engine/slow-uploads engine/uploads engine/tls chaos"
}

with_buffers '4096 16384 32768' '4096 16384 32768' 1500
with_buffers '4096 4194304 16777216' '4096 4194304 33554432' 65536
