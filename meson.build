project(
  'heapreplay',
  'c',
  version: '0.2.0',
  license: 'MIT',
  meson_version: '>=0.61',
  default_options: ['buildtype=debugoptimized', 'c_std=gnu11', 'cpp_std=gnu++17', 'warning_level=2'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  cc.get_supported_arguments(
    '-Wshadow',
    '-Wconversion',
    '-Wstrict-prototypes',
    '-Wmissing-prototypes',
    '-Wformat=2',
    '-Wundef',
    '-Wvla',
    '-Wwrite-strings',
    '-Wpointer-arith',
  ),
  language: 'c',
)

# The default of GCC, but not of clang before 19, which the lint uses too.
add_project_arguments('-fsized-deallocation', language: 'cpp')

# Headers are included by their path from here: "libtrace/format/reader.h".
root_include = include_directories('.')
threads_dep = dependency('threads')
dl_dep = cc.find_library('dl', required: false)
math_dep = cc.find_library('m')

# Raise it when a library drops or changes a function. Programs that were linked with version 0.1
# ask for the name without it, so that link belongs with the library, not with the headers.
soversion = '0'

subdir('liballoc')

if get_option('harness')
  subdir('support')
  subdir('libtrace')
  subdir('tracer')
  subdir('replayer')
  subdir('plots')
  subdir('cli')
  heapreplay = executable(
    'heapreplay',
    cli_sources,
    dependencies: [support_dep, libtrace_dep, recorder_dep, replayer_dep, plots_dep],
    install: true,
  )
  # All that the commands need to run from the build folder.
  alias_target('tool', heapreplay, worker, live_helpers, tracer_library, liballoc)
  subdir('cli/manual')
  subdir('benchmarks')
  subdir('tracer/systemd')
endif

if not get_option('tests').disabled()
  subdir('tests')
endif
