# shellcheck shell=sh
# The set-up that scripts/demo and scripts/test share. They source it, having set $root to the checkout.
# Each step looks first, so a second run installs nothing.

venv=$root/.venv
wanted=

say() { printf '%s\n' "$*" >&2; }
have() { command -v "$1" >/dev/null 2>&1; }

give_up() {
    say "$@"
    exit 2
}

# need PACKAGE DESCRIPTION CHECK...: want the Debian package unless the check succeeds.
need() {
    package=$1 description=$2
    shift 2
    "$@" >/dev/null 2>&1 && return
    wanted="$wanted $package"
    say "Missing: $description (Debian package $package)"
}

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif have sudo; then
        sudo "$@"
    else
        give_up "This needs root, and there is no sudo. Run this as root, then try again: $*"
    fi
}

install_wanted() {
    [ -n "$wanted" ] || return 0
    have apt-get || give_up "This is not Debian or Ubuntu, so nothing was installed. Install the above \
with your system's package manager, then try again. docs/how-to/development.md has the details."
    say "Installing with apt-get:$wanted"
    # shellcheck disable=SC2086
    as_root "$root/scripts/install-packages" $wanted >&2 || give_up "apt-get could not install:$wanted"
    wanted=
}

# Sets $python to a Python that is new enough and can make a virtual environment, or else to one
# that is only new enough, and fails.
find_python() {
    python=
    for name in python3 python3.11 python3.12 python3.13 python3.14; do
        "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue
        if "$name" -c 'import ensurepip, venv' 2>/dev/null; then
            python=$name
            return
        fi
        python=${python:-$name}
    done
    return 1
}

need_python() {
    find_python && return
    if [ -n "$python" ]; then
        need "$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')" \
            "Python's venv module" false
    elif have python3; then
        need python3.11-venv "Python 3.11 or later; this system has $(python3 --version 2>&1)" false
    else
        need python3-venv "Python 3.11 or later" false
    fi
}

have_rabbitmq() { [ -x /usr/lib/rabbitmq/bin/rabbitmq-server ] || have rabbitmq-server; }

need_services() {
    need_python
    need default-jdk-headless "a Java development kit, 11 or later, to run Solr" have javac
    need maven "Maven, to fetch Solr" have mvn
    need rabbitmq-server "RabbitMQ; its system service is not needed" have_rabbitmq
}

# fill_venv NAME PIP-ARGUMENT...: run pip in .venv, unless NAME was installed from the same files.
fill_venv() {
    stamp=$venv/.installed-$1
    shift
    if ! "$venv/bin/python" -c 'import pip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        ! grep -qF "$venv/" "$venv/bin/pip" 2>/dev/null; then
        find_python || give_up "d1index needs Python 3.11 or later with its venv module. Install one, \
put it on PATH as python3 or python3.11, and try again."
        say "Making a virtual environment in $venv"
        "$python" -m venv --clear "$venv"
    fi
    inputs=$(cat "$root/requirements.lock" "$root/pyproject.toml" | cksum)
    [ "$(cat "$stamp" 2>/dev/null)" != "$inputs" ] || return 0
    say "Installing d1index and its Python packages into $venv, at the versions in requirements.lock"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "$@" >&2
    echo "$inputs" >"$stamp"
}
