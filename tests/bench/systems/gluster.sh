# shellcheck shell=bash
# shellcheck disable=SC2154  # contender sets the variables.
# A dispersed volume of six bricks, two of them redundant.

attach() { mount -t glusterfs "$address:/bench" "$work/mnt"; }

start() {
  local directory
  # So that nothing of the machine's own GlusterFS is seen or changed.
  for directory in /var/lib/glusterd /var/log/glusterfs /run; do
    mkdir -p "$directory"
    mount -t tmpfs none "$directory"
  done
  glusterd
  gluster --mode=script volume create bench disperse 6 redundancy 2 "$address:$store"/brick{1..6} force >/dev/null
  gluster --mode=script volume start bench >/dev/null
  until (($(gluster volume heal bench info | grep -c 'Status: Connected') == 6)); do sleep 1; done
  attach
}

cool() {
  umount "$work/mnt"
  drop_caches
  attach
}
