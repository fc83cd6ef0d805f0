#!/bin/bash
# The first process of the simulated machine's namespaces: when it ends, so does everything else.
# The working folder is a copy of deploy/linuxcnc. The arguments are a command that drops privileges.
#
# LinuxCNC listens on every interface, uses fixed shared memory keys and a lock in /tmp, and kills
# processes by name. Never run this outside `unshare --net --ipc --pid --mount`.
set -euo pipefail
[ $$ = 1 ] || { echo "start it with: sparse-ilc rig --protocol linuxcnc" >&2; exit 1; }

mount -t tmpfs tmpfs /tmp
mount -t tmpfs tmpfs /dev/shm
cp -rL . /tmp/machine
chmod -R a+rwX /tmp/machine

# The components are installed into a private view of the folder of modules.
modules=/usr/lib/linuxcnc/modules
mkdir /tmp/stock-modules
mount --bind $modules /tmp/stock-modules
mount -t tmpfs tmpfs $modules
ln -s /tmp/stock-modules/* $modules
rm -f $modules/sparse_ilc.so $modules/sim_stage.so

cd /tmp/machine/sim
for component in ../sparse_ilc.comp sim_stage.comp; do
    "$@" halcompile --install $component </dev/null
done
"$@" linuxcnc -r machine.ini
