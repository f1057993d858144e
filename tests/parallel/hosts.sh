#!/usr/bin/env bash
# Runs the programs of ranks/ over TCP between three hosts, which are network namespaces with names of their own.
# usage, as root: hosts.sh ENVIRONMENT, which has MPICH
set -euo pipefail
bin=$(realpath "$1")/bin
tests=$(realpath "$(dirname "$0")/..")
folder=$(mktemp -d)
prefix=fpa$$
trap 'for name in hub 1 2 3; do ip netns del "$prefix-$name"; done; rm -rf "$folder"' EXIT

ip netns add "$prefix-hub"
ip -n "$prefix-hub" link add hub type bridge
ip -n "$prefix-hub" address add 10.77.0.254/24 dev hub
ip -n "$prefix-hub" link set hub up
ip -n "$prefix-hub" link set lo up
for host in 1 2 3; do
    ip netns add "$prefix-$host"
    ip -n "$prefix-hub" link add "port$host" type veth peer name eth0 netns "$prefix-$host"
    ip -n "$prefix-hub" link set "port$host" master hub up
    ip -n "$prefix-$host" address add "10.77.0.$host/24" dev eth0
    ip -n "$prefix-$host" link set eth0 up
    ip -n "$prefix-$host" link set lo up
done

# Takes the place of rsh. Each host has its own shared memory too.
cat > "$folder/enter" <<END
#!/bin/sh
host=\${1##*.}
shift
exec ip netns exec $prefix-\$host unshare --uts --ipc --mount sh -c "hostname host\$host; mount -t tmpfs none /dev/shm; \$*"
END
chmod +x "$folder/enter"

export PYTHONPATH=$tests OPENBLAS_NUM_THREADS=1 UCX_TLS=tcp,self UCX_NET_DEVICES=eth0 FI_PROVIDER=tcp
on_hosts() {
    ip netns exec "$prefix-hub" timeout 600 "$bin/mpirun" -launcher rsh -launcher-exec "$folder/enter" \
        -localhost 10.77.0.254 -hosts 10.77.0.1,10.77.0.2,10.77.0.3 -n 3 "$bin/python" -m mpi4py "$@"
}
on_hosts "$tests/parallel/ranks/agreement.py" "$folder"
on_hosts "$tests/parallel/ranks/faults.py"
on_hosts "$tests/parallel/ranks/injected.py" "$folder/run"
sent=$(ip netns exec "$prefix-1" cat /sys/class/net/eth0/statistics/tx_bytes)
echo "The first host has sent $((sent / 1000000)) MB."
test "$sent" -gt 10000000
