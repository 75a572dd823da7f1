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
  packages=('php-cli=2:8.2+*' 'php-vlucas-phpdotenv=5.4.1-*' 'python3-dotenv=0.21.0-*' 'xz-utils=5.4.1-*' 'bzip2=1.0.8-*'
    'zstd=1.5.4+*' 'xxd=2:9.0.1378-*' 'bsdextrautils=2.38.1-*')
  # The versions are those of the release that CI runs on. Debian's own revisions replace each other on the mirror.
  [[ ${VERSION_CODENAME:-} == bookworm ]] || packages=("${packages[@]%%=*}")
  private_apt install --yes --download-only --no-install-recommends "${packages[@]}"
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
