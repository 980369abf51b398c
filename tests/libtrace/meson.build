# fuzz.sh builds this, with clang.
executable(
  'fuzz',
  'fuzz.c',
  dependencies: libtrace_dep,
  link_args: '-fsanitize=fuzzer',
  build_by_default: false,
)
