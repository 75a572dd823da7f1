#!/usr/bin/env bash
# Installs moto into a private cache folder, once, and prints the path of its moto_server command. It needs no root.
set -euo pipefail

home=${XDG_CACHE_HOME:-$HOME/.cache}/noon-lockdown/moto-5.1.1
command=$home/moto_server

# Debian 12 has no moto. Debian 13's is unpacked with its own Python and C library, so the system's stay as they are.
from_debian() {
  local mirror
  # shellcheck disable=SC2016 # apt fills these in
  mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
    awk -v suite="$VERSION_CODENAME" '$1 == suite && !found { print $2; found = 1 }')
  if [[ -z $mirror ]]; then
    echo "apt has no mirror for $VERSION_CODENAME. Install moto yourself, and name its command in MOTO_SERVER." >&2
    exit 1
  fi

  local state=$home/apt tree=$home/tree
  mkdir -p "$state/lists/partial" "$state/archives/partial" "$tree"
  : >"$state/installed"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >"$state/trixie.list"
  private_apt() {
    apt-get --quiet=2 --option Dir::Cache="$state" --option Dir::State::Lists="$state/lists" \
      --option Dir::State::Status="$state/installed" --option Dir::Etc::SourceList="$state/trixie.list" \
      --option Dir::Etc::SourceParts=- --option APT::Install-Recommends=false "$@"
  }
  private_apt update --error-on=any
  # Beside moto, what its server and its CloudFormation import.
  private_apt install --download-only 'python3-moto=5.1.1-*' python3-aws-xray-sdk python3-docker python3-flask-cors \
    python3-graphql-core python3-joserfc python3-jsondiff python3-jsonpath-ng python3-multipart \
    python3-openapi-spec-validator python3-pyparsing python3-yaml
  find "$state/archives" -name '*.deb' -print0 | xargs -0 -I{} dpkg-deb --extract {} "$tree"
  rm -rf "$state"

  cat >"$command.new" <<'LAUNCHER'
#!/bin/sh
usr=$(dirname "$0")/tree/usr
loader=$(echo "$usr"/lib/*-linux-gnu/ld-linux-*)
export PYTHONHOME="$usr" PYTHONPATH="${PYTHONPATH:+$PYTHONPATH:}$usr/lib/python3/dist-packages"
exec "$loader" --library-path "$(dirname "$loader")" "$usr/bin/python3" "$usr/bin/moto_server" "$@"
LAUNCHER
  chmod +x "$command.new"
}

# The version that Debian 13 has, so that both ways give the same emulator.
from_pip() {
  python3 -m venv "$home/venv"
  "$home/venv/bin/pip" install --quiet 'moto[server]==5.1.1'
  ln -s venv/bin/moto_server "$command.new"
}

if [[ ! -x $command ]]; then
  rm -rf "$home"
  mkdir -p "$home"
  # shellcheck disable=SC1091
  [[ -r /etc/os-release ]] && source /etc/os-release
  if [[ ${ID:-} == debian ]]; then from_debian >&2; else from_pip >&2; fi
  # Last, so that an install which is cut short is begun again.
  mv "$command.new" "$command"
fi
echo "$command"
