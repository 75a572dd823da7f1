#!/usr/bin/env bash
# Prints the path of an Alertmanager: Debian's, unpacked once into a private cache folder.
# It needs no root and starts no service.
set -euo pipefail

give_up() {
  echo "$1 Install Alertmanager yourself, and name its command in ALERTMANAGER." >&2
  exit 1
}

# shellcheck disable=SC1091
[[ -r /etc/os-release ]] && source /etc/os-release
[[ ${ID:-} == debian ]] || give_up "Alertmanager can be fetched only on Debian."

home=${XDG_CACHE_HOME:-$HOME/.cache}/noon-lockdown/alertmanager-${VERSION_CODENAME:-debian}
command=$home/alertmanager

if [[ ! -x $command ]]; then
  mkdir -p "$(dirname "$home")"
  state=$(mktemp -d "$home.XXXXXX")
  trap 'rm -rf "$state"' EXIT
  mkdir -p "$state/lists/partial" "$state/archives/partial"
  cd "$state"
  # The machine's sources with lists of our own, since its lists may be empty or stale.
  private_apt() {
    apt-get --quiet=2 --option Dir::Cache="$state" --option Dir::State::Lists="$state/lists" "$@" >&2
  }
  # A source that is down matters only if the package is in no other.
  private_apt update || true
  # The version is fixed for the release that CI runs on. Debian's own revisions replace each other on the mirror.
  package=prometheus-alertmanager
  [[ $VERSION_CODENAME != bookworm ]] || package+='=0.25.0-*'
  private_apt download "$package" || give_up "apt could not fetch prometheus-alertmanager."
  dpkg-deb --extract prometheus-alertmanager_*.deb tree

  # Debian's build will not start without its templates, which it reads from a fixed folder. Our copy gets a relative
  # path of the same length, and runs in its own tree. So give it absolute paths.
  LC_ALL=C sed --in-place 's|/usr/share/prometheus/alertmanager|usr//share/prometheus/alertmanager|g' \
    tree/usr/bin/prometheus-alertmanager
  cat >tree/alertmanager <<'LAUNCHER'
#!/bin/sh
cd "$(dirname "$0")" && exec usr/bin/prometheus-alertmanager "$@"
LAUNCHER
  chmod +x tree/alertmanager

  # Last, so that an install which is cut short is begun again.
  rm -rf "$home"
  mv tree "$home"
fi
echo "$command"
