# shellcheck shell=bash
# What the scripts in this folder share.

repo=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
  echo "error: $*" >&2
  exit 1
}

# need PROGRAM PACKAGES
need() {
  command -v "$1" >/dev/null || fail "$1 is missing; run: sudo apt-get install $2"
}

# A key of the workspace's manifest, such as version.
manifest() {
  sed -n "/^\[workspace.package\]/,/^\[/s/^$1 = \"\(.*\)\"/\1/p" "$repo/Cargo.toml"
}

# In Debian's order, a tilde puts a pre-release before its release.
package_version() {
  manifest version | tr - '~'
}

package_path() {
  echo "$repo/target/deb/navd_$(package_version)_$1.deb"
}
