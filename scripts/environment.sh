# Sourced by the other scripts. `prepare EXTRA` makes .venv with that extra, and sets $python.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# pip is told not to compile what may never be imported, so Python must keep what it does compile.
unset PYTHONDONTWRITEBYTECODE

# Prints the path of an environment's Python, which Windows keeps in another folder.
python_in() {
    if [ -d "$1/Scripts" ]; then echo "$1/Scripts/python"; else echo "$1/bin/python"; fi
}

prepare() {
    local venv="$root/.venv" candidate
    if [ ! -f "$venv/pyvenv.cfg" ]; then
        for candidate in "${PYTHON:-python3}" python3.13 python3.12 python3.11 python; do
            "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
            candidate=
        done
        [ -n "$candidate" ] || { echo "Python 3.11 or newer is needed." >&2; exit 2; }
        "$candidate" -m venv "$venv" || { rm -rf "$venv"; exit 2; }
    fi
    python=$(python_in "$venv")
    # The stamp is a copy of pyproject.toml, so changed requirements install again.
    if ! cmp -s "$root/pyproject.toml" "$venv/installed-$1"; then
        echo "Installing into $venv. This happens once, and takes a few minutes." >&2
        # The path is relative, since Git Bash does not convert one with brackets for Windows.
        (cd "$root" && "$python" -m pip install --quiet --disable-pip-version-check --no-compile -e ".[$1]" >&2)
        cp "$root/pyproject.toml" "$venv/installed-$1"
    fi
}

# Runs a command, on a virtual screen if Linux has no real one.
with_screen() {
    if [ "$(uname)" != Linux ] || [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]; then
        "$@"
        return
    fi
    local packages=(
        xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libxkbcommon-x11-0 libxcb-cursor0
        libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-xinerama0 libxcb-render-util0
        libxcb-image0 libdbus-1-3 libfontconfig1 libglib2.0-bin fonts-dejavu-core
    ) sudo=
    if command -v apt-get >/dev/null && ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
        [ "$(id -u)" = 0 ] || sudo=sudo
        echo "Installing Xvfb and the GL libraries." >&2
        $sudo apt-get update -qq
        $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
    fi
    xvfb-run --auto-servernum --server-args="-screen 0 1366x768x24" "$@"
}
