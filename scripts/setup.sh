#!/usr/bin/env bash
# Builds .venv from requirements.lock, and from any further lock files given as arguments.
# It changes only what is missing. QNM_PYTHON=/path/to/python chooses the interpreter of a new .venv.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
  printf 'error: %s\n' "$1" >&2
  exit 1
}

# It has to run, since a pyenv shim exists even for a version that is not selected.
is_usable() {
  "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

find_python() {
  local candidate versions="${PYENV_ROOT:-${HOME:-}/.pyenv}/versions"
  if [ -n "${QNM_PYTHON:-}" ]; then
    is_usable "$QNM_PYTHON" || fail "QNM_PYTHON=$QNM_PYTHON is not a working Python 3.12 or newer"
    echo "$QNM_PYTHON"
    return
  fi
  # 3.12 comes first, as the pins were chosen with it.
  for candidate in python3.12 "$versions"/3.12*/bin/python3 python3.{13..19} python3 python \
    "$versions"/*/bin/python3; do
    if is_usable "$candidate"; then
      echo "$candidate"
      return
    fi
  done
  if command -v uv >/dev/null; then
    uv python find --system '>=3.12' 2>/dev/null && return
    uv python install 3.12 >&2 && uv python find --system 3.12 && return
  fi
  fail "found no Python 3.12 or newer on PATH, in pyenv or through uv. Install one, as with
  uv python install 3.12     or     pyenv install 3.12
or name it: make setup QNM_PYTHON=/path/to/python3.12"
}

# Installs Debian packages if that needs no password. If not, prints the line that does.
install_system() {
  local as_root=(env DEBIAN_FRONTEND=noninteractive)
  [ "$(id -u)" = 0 ] || as_root=(sudo -n "${as_root[@]}")
  if command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null; then
    echo "Installing system packages: $*"
    "${as_root[@]}" apt-get update -qq || true
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "$@" >/dev/null && return
  fi
  echo "System packages are missing. On Debian or Ubuntu, run:" >&2
  echo "  sudo apt-get update && sudo apt-get install -y $*" >&2
  command -v apt-get >/dev/null || echo "Elsewhere, install their counterparts." >&2
  return 1
}

# An environment's scripts hold its path, so one that was moved or copied is of no use.
has_own_venv() {
  is_usable .venv/bin/python && [ -f .venv/bin/pip ] &&
    grep -qF -e "$PWD/.venv/bin/" -e "$(realpath .venv)/bin/" .venv/bin/pip
}

if [ "$(uname -sm)" != "Linux x86_64" ]; then
  fail "the DOLFINx wheel exists for Linux x86-64 only. Use conda (environment.yml) or Docker"
fi

if has_own_venv; then python=.venv/bin/python; else python=$(find_python); fi

read -ra packages <<<"$("$python" scripts/missing.py system)"
if ! "$python" -c 'import ensurepip' 2>/dev/null && ! has_own_venv; then
  packages+=("$("$python" -c 'import sys; print("python3.%d-venv" % sys.version_info[1])')")
fi
if [ ${#packages[@]} -gt 0 ] && ! install_system "${packages[@]}"; then
  [ "${packages[*]}" = libosmesa6 ] || exit 1
  echo "Going on without it: only field pictures with no display need it." >&2
fi

if ! has_own_venv; then
  echo "Making .venv with $("$python" --version)"
  "$python" -m venv --clear .venv
fi

pip_install=(.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-deps)
pins=$(.venv/bin/python scripts/missing.py pins requirements.lock "$@")
if [ -n "$pins" ]; then
  read -ra pins <<<"$pins"
  echo "Installing ${#pins[@]} Python packages, which can take a few minutes"
  "${pip_install[@]}" --no-compile "${pins[@]}"
  # pip would do this on one core, and for the packages' own tests too. Some files are templates.
  .venv/bin/python -m compileall -qq -j 0 -x '/tests/' .venv/lib >/dev/null 2>&1 || true
fi
if [ ! -x .venv/bin/qnm-fenicsx ]; then
  "${pip_install[@]}" --no-build-isolation --editable .
  # pip compiles what it copies, but not an editable package.
  .venv/bin/python -m compileall -q qnm_fenicsx
  .venv/bin/python -c 'from qnm_fenicsx.environment import require_stack; require_stack()'
  echo "Ready: .venv/bin holds qnm-fenicsx, python and mpirun"
fi
