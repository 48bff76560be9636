# shellcheck shell=bash disable=SC2034
# Sourced by the scripts beside it. `enter use|develop|benchmark` sets up what is missing for that
# purpose, saying so on standard error, and exports the environment. docs/install.md has the rest.

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")

# Each purpose adds to the one before it. Debian's gnuradio brings NumPy and PyQt5.
apt_gnu_radio=(gnuradio)
apt_use=(libopenblas0-pthread libeigen3-dev libfftw3-dev pybind11-dev python3-dev python3-venv
    python3-scipy python3-matplotlib python3-serial python3-zmq python3-h5py python3-threadpoolctl
    gir1.2-gtk-3.0 fonts-dejavu-core cmake g++ ninja-build)
apt_develop=(ccache git make xauth xvfb)
pip_use=(sigmf tqdm scipy matplotlib pyserial pyzmq threadpoolctl scikit-rf pyvisa pyvisa-py)
# The linters are pinned, so that a new release cannot fail code that has not changed.
pip_develop=(pytest pytest-timeout 'pytest-xdist>=3.8' 'dask[distributed]'
    clang-format==14.0.6 mypy==2.5.0 ruff==0.17.8)
pip_benchmark=(tensorly pymanopt)
# Debian's packages are of no use to another Python, such as conda's. pip has all but the compiler.
pip_in_place_of_apt=(h5py pyyaml 'pybind11>=2.12' 'cmeel-eigen>=3.4,<4' cmake ninja)

say() { echo "risce: $*" >&2; }
fail() { say "$@"; exit 1; }
have() { command -v "$1" >/dev/null; }
holds() { [[ -f $1 && $(<"$1") == "$2" ]]; }

# Runs a command, and shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || { echo "$output" >&2; return 1; }
}

# once STAMP KEY COMMAND...: runs COMMAND unless the file STAMP says that it last succeeded for KEY.
once() {
    local stamp=$1 key=$2
    shift 2
    holds "$stamp" "$key" && return
    mkdir -p "$state"
    (
        if have flock && ! flock -n 9; then
            say "waiting for another set-up of $root"
            flock 9
        fi
        holds "$stamp" "$key" && exit
        rm -f "$stamp"
        # Not the caller's folder, where a stray .py file could stand in for a module.
        cd "$state" || exit
        "$@" </dev/null >&2 9>&- || exit
        echo "$key" >"$stamp"
    ) 9>"$state/lock"
}

# has_gnu_radio PYTHON: whether it finds bindings that were built for it. Nothing is loaded.
has_gnu_radio() (
    cd / && "$@" -c 'from importlib import machinery, util
places = util.find_spec("gnuradio.gr").submodule_search_locations
raise SystemExit(not machinery.PathFinder.find_spec("gr_python", places))' 2>/dev/null
)

is_environment() { [[ -f ${system_python%/*}/../pyvenv.cfg ]]; }

# Sets system_python to the Python of the GNU Radio that is there, or else to Debian's.
choose_python() {
    local candidates=() words python companion
    if [[ -n ${RISCE_PYTHON:-} ]]; then
        have "$RISCE_PYTHON" || fail "RISCE_PYTHON is $RISCE_PYTHON, which is not a program"
        candidates=("$RISCE_PYTHON")
    else
        if companion=$(command -v gnuradio-companion || command -v gnuradio-config-info); then
            read -rn 200 -a words <"$companion" || true
            [[ ${words[0]:-} != '#!'* ]] || candidates+=("${words[-1]#'#!'}")
            candidates+=("${companion%/*}/python3")
        fi
        candidates+=(${CONDA_PREFIX:+"$CONDA_PREFIX/bin/python"} /usr/bin/python3 python3)
    fi
    system_python=$(command -v "${RISCE_PYTHON:-/usr/bin/python3}" || echo /usr/bin/python3)
    for python in "${candidates[@]}"; do
        python=$(command -v "$python") && [[ ${python##*/} == python* && $python != "$venv"/* ]] ||
            continue
        if ! has_gnu_radio "$python"; then
            # It may have been installed under ~/.local.
            PYTHONNOUSERSITE= has_gnu_radio "$python" || continue
            unset PYTHONNOUSERSITE
        fi
        system_python=$python apt_gnu_radio=()
        break
    done
    [[ $system_python == /* ]] || system_python=$PWD/$system_python
    if [[ ! -x $system_python ]] ||
        { have apt-get && [[ $system_python -ef /usr/bin/python3 ]] && ! is_environment; }; then
        apt_use=("${apt_gnu_radio[@]}" "${apt_use[@]}")
    else
        apt_use=()
        have "${CXX:-c++}" || apt_use=(g++)
        pip_use+=("${pip_in_place_of_apt[@]}")
    fi
}

missing_packages() {
    local name installed=
    if (($#)) && have apt-get; then
        installed=$(dpkg-query -W -f '${db:Status-Status}:${Package}:' "$@" 2>/dev/null || true)
    fi
    for name; do
        [[ :$installed == *":installed:$name:"* ]] || printf '%s ' "$name"
    done
}

install_packages() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
    if ! have apt-get; then
        say "this system has no apt. If something is missing, install its packages for: $*"
    elif ((EUID != 0)) && ! { have sudo && say "asking sudo, to install: $*" && sudo -v; }; then
        say "packages are missing. As root, run: apt-get install --no-install-recommends $*"
    else
        ((EUID == 0)) || apt=(sudo "${apt[@]}")
        say "installing system packages: $*"
        # One unreachable source fails the update, though the others may have all that is needed.
        quietly "${apt[@]}" update || true
        quietly "${apt[@]}" install -y --no-install-recommends "$@" || fail "apt-get failed"
    fi
    # Without some of the packages most commands still work, but none does without these.
    have "${CXX:-c++}" || fail "the build needs a C++ compiler"
    [[ -x $system_python ]] || fail "install GNU Radio, or name its Python in RISCE_PYTHON"
}

make_venv() {
    say "making a private Python environment in $venv"
    quietly "$system_python" -m venv --clear --system-site-packages "$venv" ||
        fail "$system_python cannot make an environment: it needs python3-venv"
    # An environment that is made from another sees the system's packages, but not the other's.
    local folder='import sysconfig; print(sysconfig.get_path("purelib"))'
    ! is_environment ||
        "$system_python" -c "$folder" >"$("$venv/bin/python" -c "$folder")/parent.pth"
    has_gnu_radio "$system_python" ||
        say "$system_python has no GNU Radio: the blocks and the demo need it, and the rest works"
}

install_python_packages() {
    say "installing Python packages there, unless the system has them: $*"
    # GNU Radio's bindings were compiled against the system's NumPy, so pip must leave that alone.
    "$venv/bin/python" -c 'import numpy; print(f"numpy=={numpy.__version__}")' \
        >"$venv/numpy.txt" 2>/dev/null || true
    quietly "$venv/bin/python" -m pip install --no-compile --constraint "$venv/numpy.txt" "$@" ||
        fail "pip failed"
}

provide() {
    local -n from_apt=apt_$1 from_pip=pip_$1
    local missing parent=
    ! is_environment || parent=" $system_python"
    read -ra missing <<<"$(missing_packages "${from_apt[@]}")"
    if ((${#missing[@]})); then
        once "$state/apt-$1" "${missing[*]}" install_packages "${missing[@]}"
        # The stamp is only for those that could not be installed: they are named once.
        [[ -n $(missing_packages "${from_apt[@]}") ]] || rm -f "$state/apt-$1"
    fi
    once "$venv/made-for" "$venv $(readlink -f "$system_python")$parent" make_venv
    once "$venv/pip-$1" "${from_pip[*]}" install_python_packages "${from_pip[@]}"
}

# CMake's cache holds absolute paths, so it is made anew. The rest stays: a command may be using it.
configure() {
    local folder=$1
    shift
    have cmake && have ninja || fail "the build needs cmake and ninja"
    rm -f "$folder/CMakeCache.txt"
    have ccache && set -- "$@" -DCMAKE_CXX_COMPILER_LAUNCHER=ccache
    quietly cmake -S "$root" -B "$folder" -G Ninja -DPython3_EXECUTABLE="$venv/bin/python" "$@" ||
        fail "cmake failed"
}

# Passes on what the compiler says. Of Ninja's steps it gives the count: on a terminal every second,
# in one line, and in a log at least every 10 s.
show_progress() {
    local line part= steps='0 steps' status start=$SECONDS period=10 end='\n'
    [[ ! -t 2 ]] || period=1 end='\r'
    while true; do
        IFS= read -r -t $period line && status=0 || status=$?
        part+=$line
        if ((status <= 128)); then
            if [[ $part =~ ^step\ ([0-9]+\ of\ [0-9]+):\ (Building|Linking) ]]; then
                steps="${BASH_REMATCH[1]} steps"
            elif [[ -n $part && ! $part =~ ^(step\ |--\ |ninja:\ no\ work) ]]; then
                echo "$part" >&2
            fi
            ((status == 0)) || break
            line=$part part=
            [[ $line == step\ *:\ [BL]* ]] || continue
        fi
        printf "risce:   %s done after %d s$end" "$steps" $((SECONDS - start)) >&2
    done
    [[ ! -t 2 ]] || printf '\033[K' >&2
}

compile() {
    say "building the $2 kernels in $1, which takes about a minute the first time"
    CCACHE_BASEDIR=$root NINJA_STATUS="step %f of %t: " \
        cmake --build "$1" --target "_kernels_$2" 2>&1 | show_progress || fail "the build failed"
}

# The build of the kernels that python/risce/kernels.py will choose on this processor.
host_variant() {
    if [[ ${RISCE_KERNELS:-} != baseline && $HOSTTYPE == x86_64 ]] &&
        grep -qswm1 avx2 /proc/cpuinfo && grep -qswm1 fma /proc/cpuinfo; then
        echo avx2
    else
        echo baseline
    fi
}

# build FOLDER VARIANTS CMAKE_OPTION...: compares contents, as a checkout changes every file's time.
build() {
    local folder=$1 variants=$2 key sources variant
    shift 2
    key="$root $* $(readlink -f "$venv/bin/python")"
    once "$folder/configured" "$key" configure "$folder" "$@" || return
    sources=$(
        cd "$root" || exit
        { find CMakeLists.txt cmake lib -type f -exec cksum {} + && printf '%s\n' python/risce/*; } |
            grep -v __pycache__ | LC_ALL=C sort | cksum
    )
    for variant in $variants; do
        once "$folder/built-$variant" "$key $sources" compile "$folder" "$variant" || return
    done
    # Another variant stays for as long as it matches the sources.
    for variant in baseline avx2; do
        holds "$folder/built-$variant" "$key $sources" ||
            once "$folder/built-$variant" none rm -f "$folder/python/gnuradio/risce/_kernels_$variant".*
    done
}

enter() {
    state=${RISCE_STATE:-$root/.risce}
    if [[ -z ${RISCE_STATE:-} && ! (-O $state || (! -e $state && -w $root)) ]]; then
        state=${XDG_CACHE_HOME:-$HOME/.cache}/gr-risce/$(cksum <<<"$root" | cut -d' ' -f1)
    fi
    state=$(readlink -m "$state")
    venv=${RISCE_VENV:-$state/venv}
    # Python cannot keep its compiled files in a checkout that is read-only.
    [[ -w $root/python/risce ]] || export PYTHONPYCACHEPREFIX=$state/pycache
    # A NumPy in ~/.local, or another Python's home, would come before the system's.
    export PYTHONNOUSERSITE=1
    unset PYTHONHOME

    local purpose
    [[ -n ${RISCE_VENV:-} ]] || choose_python
    [[ -n ${RISCE_VENV:-} ]] || for purpose in use develop benchmark; do
        provide "$purpose"
        [[ $purpose != "$1" ]] || break
    done
    export PATH=$state/build/bin:$venv/bin:$PATH

    # Every purpose shares one build. The benchmarks add the other variant, to compare the two.
    local variants
    variants=$(host_variant)
    [[ $1 != benchmark || $variants == baseline ]] || variants+=" baseline"
    [[ -n ${RISCE_NO_BUILD:-} && -d $state/build ]] || build "$state/build" "$variants"

    export PYTHONPATH=$state/build/python${PYTHONPATH:+:$PYTHONPATH}
    export GRC_BLOCKS_PATH=$root/grc${GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH}
    export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}
}
