# shellcheck shell=bash disable=SC2034  # each script uses the package lists that it needs
# Set-up that the other scripts share. Source it from the project's root.

# The lists hold Debian's package names. "A|B" is whichever of the two this release has.
build_packages=(gcc libc6-dev meson ninja-build pkg-config libzstd-dev zlib1g-dev libjansson-dev
    libunwind-dev libdw-dev libiberty-dev)
compare_packages=(gnuplot-nox libjemalloc2 'libmimalloc3|libmimalloc2.0' libtcmalloc-minimal4)
workload_packages=(clang-format g++ jq lua5.4 perl python3 sqlite3 z3)

say() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
}

# usage: at_exit COMMAND   The last one that was given runs first.
at_exit() {
    exit_commands="$1 || true; ${exit_commands-}"
    trap 'eval "$exit_commands"' EXIT
}

# Also true where another package provides the name, as gnuplot-qt does for gnuplot-nox.
is_installed() {
    # shellcheck disable=SC2016  # dpkg-query's own fields
    dpkg-query -W -f '${db:Status-Status} ${Package}, ${Provides},\n' 2>/dev/null |
        sed -n 's/^installed//p' | sed 's/ ([^)]*)//g' | grep -F -e " ${1%|*}," -e " ${1#*|}," >/dev/null
}

name_in_this_release() {
    if [[ $1 == *'|'* && $(apt-cache policy "${1%|*}") ]]; then echo "${1%|*}"; else echo "${1#*|}"; fi
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

refresh_package_lists() {
    as_root apt-get update -qq >&2
}

# Installs those of the packages that are missing, and says so. Elsewhere than on Debian and its
# relatives it lists them, and the build then names whatever it cannot find.
install_packages() {
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        say "this is not Debian, so nothing is installed for you. Needed, by Debian's names: $*"
        return
    fi
    local package missing=()
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)) && ! command -v sudo >/dev/null; then
        say "packages are missing, and there is no sudo. As root, run: apt-get satisfy '$(printf '%s, ' "${missing[@]}" | sed 's/, $//')'"
        exit 1
    fi
    say "installing ${missing[*]}"
    refresh_package_lists || say "could not refresh the package lists; trying anyway"
    mapfile -t missing < <(for package in "${missing[@]}"; do name_in_this_release "$package"; done)
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Debian starts a server when it installs one. So those that are missing are only unpacked, into a
# folder that is on PATH until the script ends, and that their unprivileged users can read.
# usage: unpack_servers PACKAGE...
unpack_servers() {
    command -v apt-get >/dev/null || { install_packages "$@" && return; }
    local package folder libraries missing=()
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "unpacking ${missing[*]}, without installing them"
    servers=$(mktemp -d)
    # shellcheck disable=SC2016  # it is expanded at the exit
    at_exit 'rm -rf "$servers"'
    chmod 755 "$servers"
    download_servers "${missing[@]}" || { refresh_package_lists && download_servers "${missing[@]}"; }
    mapfile -t libraries < <(for package in "$servers"/*.deb; do
        dpkg-deb --extract "$package" "$servers"
        dpkg-deb --field "$package" Depends | grep -oP '(^|, )\K(lib[^ ,:]+|tzdata|redis-tools)'
    done | sort -u)
    install_packages "${libraries[@]}"
    # The redis-server of Debian is a link to a program of redis-tools.
    [[ -L $servers/usr/bin/redis-server ]] && ln -sf /usr/bin/redis-check-rdb "$servers/usr/bin/redis-server"
    for folder in "$servers"/usr/{bin,sbin,lib/postgresql/*/bin}; do PATH=$PATH:$folder; done
}

download_servers() (
    cd "$servers" || exit
    local package version
    for package; do
        if [[ $package == postgresql ]]; then
            version=$(apt-cache depends postgresql | grep -oP -m 1 'Depends: postgresql-\K\d+') &&
                apt-get download -qq "postgresql-$version" "postgresql-client-$version"
        else
            apt-get download -qq "$package"
        fi 2> >(grep -v 'unsandboxed' >&2) || exit
    done
)

# usage: [build_target=NAME] build FOLDER [MESON_OPTION]...   Shows the output only if something fails.
build() {
    local folder=$1 again=() output
    shift
    [[ -e $folder/build.ninja ]] && again=(--reconfigure)
    say "building in $folder"
    if ! output=$(meson setup "${again[@]}" "$folder" "$@" 2>&1 &&
        ninja -C "$folder" "${build_target-all}" 2>&1); then
        printf '%s\n' "$output" >&2
        exit 1
    fi
}
