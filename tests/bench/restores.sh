# shellcheck shell=bash
# shellcheck disable=SC2154  # common.sh sets the variables.
# Backups from $work/source, and restores that are checked against it.

# Reads the files under $2 in the mount, mounted afresh with the options $3, adds the seconds to
# the series $1, and checks them against those under $work/source.
restore() {
  remount "$3"
  measure "$1" checksum "$mnt/$2" >"$work/checksum"
  checksum "$work/source/$2" | cmp - "$work/checksum"
}
checksum() { find "$1" -type f -print0 | sort -z | xargs -0 cat | cksum; }

# Leaves each version in $work/source as tarballs/N, and its files of $1 bytes or more as trees/N.
unpack_versions() {
  local version
  mkdir -p "$work"/source/tarballs
  for version in {1..8}; do
    cp "headers/$version.tar" "$work/source/tarballs/$version"
    mkdir -p "$work/source/trees/$version"
    tar --extract --file "headers/$version.tar" --directory "$work/source/trees/$version" --strip-components 4
  done
  find "$work/source/trees" \( -type l -o -type f -size "-$1c" -o -type d -empty \) -delete
}

back_up_versions() {
  local name
  for name in {trees,tarballs}/{1..8}; do
    (cd "$work/source" && rsync -aR "$name" "$mnt/")
    "$evenfs" sync "$mnt"
  done
}
