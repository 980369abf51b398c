#!/bin/bash
# Fuzzes the readers of traces, spools, journals, logs and knobs under ASan and UBSan, in turn.
# Needs clang with libFuzzer. The corpus and any failing input stay in BUILD_DIR.
# usage: tests/libtrace/fuzz.sh BUILD_DIR [SECONDS_EACH [TARGET]...]
set -euo pipefail
here=$(realpath "$(dirname "$0")")
build=$(realpath -m "${1:?usage: tests/libtrace/fuzz.sh BUILD_DIR [SECONDS_EACH [TARGET]...]}")
seconds=${2:-300}
targets=("${@:3}")
((${#targets[@]})) || targets=(trace spool journal android heaptrack logalloc mtrace rep valgrind detect knobs)

[[ -e $build/build.ninja ]] ||
    CC=clang CXX=clang++ meson setup "$build" "$here/../.." -Db_sanitize=address,undefined \
        -Db_lundef=false -Dc_args='-fsanitize=fuzzer-no-link -fno-sanitize-recover=all' >/dev/null
ninja -C "$build" tests/libtrace/fuzz >/dev/null

seed() {
    case $1 in
    trace) cp "$here"/samples/*.hrt "$2" ;;
    knobs) cp "$here"/../replayer/*.knobs "$here"/../../replayer/tune/*.knobs "$2" ;;
    spool | journal)
        for sample in "$here"/../tracer/*.spool.tar.gz; do
            folder=$(mktemp -d)
            tar -xf "$sample" -C "$folder"
            python3 "$here/fuzz_seed.py" "$folder" >"$2/$(basename "$sample" .tar.gz)"
            rm -r "$folder"
        done
        ;;
    detect)
        cp "$here"/samples/*.log "$2"
        gzip -nc "$2/rep.log" >"$2/gzip"
        zstd -qc "$2/heaptrack.log" >"$2/zstd"
        iconv -t UTF-16 "$2/mtrace.log" >"$2/utf16"
        python3 -m zipfile -c "$2/zip" "$2/android.log"
        ;;
    *) cp "$here/samples/$1"*.log "$2" ;;
    esac
}

# Inputs are small, and a large quarantine spends most of the time in page faults.
export ASAN_OPTIONS=quarantine_size_mb=4:${ASAN_OPTIONS:-}
TIMEFORMAT='%U s user, %S s system'
for target in "${targets[@]}"; do
    corpus=$build/corpus/$target
    mkdir -p "$corpus"
    seed "$target" "$corpus"
    longest=4096
    [[ $target != spool && $target != journal ]] || longest=16384
    time if ! FUZZ_TARGET=$target "$build/tests/libtrace/fuzz" "$corpus" -max_len="$longest" -timeout=20 \
        -max_total_time="$seconds" -malloc_limit_mb=256 -artifact_prefix="$build/$target-" \
        2>"$build/$target.log"; then
        tail -n 50 "$build/$target.log"
        exit 1
    fi
    echo "$target: $(tail -n 1 "$build/$target.log")"
done
