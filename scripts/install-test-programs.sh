#!/usr/bin/env bash
# Prints a folder with the programs that the tests hold our files against: other readers of a .env, and the tools that
# pack and dump. They are the system's own packages, unpacked once into a private cache folder. It needs apt, and no root.
set -euo pipefail

# shellcheck disable=SC1091
source /etc/os-release
home=${XDG_CACHE_HOME:-$HOME/.cache}/noon-lockdown/programs-${VERSION_CODENAME:-$ID}

if [[ ! -d $home ]]; then
  mkdir -p "$(dirname "$home")"
  state=$(mktemp -d "$home.XXXXXX")
  trap 'rm -rf "$state"' EXIT
  mkdir -p "$state"/{lists/partial,archives/partial,tree/programs}
  cd "$state"
  # As if nothing were installed, so that the tree has all that these need.
  touch status
  private_apt() {
    apt-get --quiet=2 --option Dir::Cache="$state" --option Dir::State::Lists="$state/lists" \
      --option Dir::State::status="$state/status" --option Debug::NoLocking=true "$@" >&2
  }
  private_apt update || true
  private_apt install --yes --download-only --no-install-recommends \
    php-cli php-vlucas-phpdotenv python3-dotenv xz-utils bzip2 zstd xxd bsdextrautils
  # The C library must be the one that belongs to this machine's loader.
  rm archives/libc6_*.deb
  for package in archives/*.deb; do dpkg-deb --extract "$package" tree; done

  launcher() {
    printf '#!/bin/sh\nroot=%q\nexport %s\nexec %s "$@"\n' "$home" \
      'LD_LIBRARY_PATH=$(echo "$root"/usr/lib/*-linux-gnu "$root"/lib/*-linux-gnu | tr " " :)' "$2" >"tree/programs/$1"
    chmod +x "tree/programs/$1"
  }
  for name in xz bzip2 zstd xxd hexdump python3; do
    launcher $name "\"\$root/$(cd tree && find usr/bin bin -name $name 2>/dev/null | head -1)\""
  done
  extensions=$(cd tree && echo usr/lib/php/2*)
  launcher php "\"\$root\"/usr/bin/php[0-9]* -n -d include_path=\"\$root/usr/share/php\" \
    -d extension_dir=\"\$root/$extensions\" -d extension=ctype -d extension=mbstring"
  mv tree "$home"
fi
echo "$home/programs"
