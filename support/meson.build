# The path from the installed program back to the prefix, so that the prefix can move.
bindir_to_prefix = '.'
foreach unused : get_option('bindir').split('/')
  bindir_to_prefix = bindir_to_prefix / '..'
endforeach

configure_file(
  output: 'build_config.h',
  configuration: {
    'HEAPREPLAY_VERSION': '"@0@"'.format(meson.project_version()),
    'LIBDIR_FROM_BINDIR': '"@0@"'.format(bindir_to_prefix / get_option('libdir')),
    'LIBEXECDIR_FROM_BINDIR': '"@0@"'.format(bindir_to_prefix / get_option('libexecdir') / 'heapreplay'),
  },
)

support_dep = declare_dependency(
  link_with: static_library(
    'support',
    'bytes.c',
    'cleanup.c',
    'error.c',
    'kernel_file.c',
    'family.c',
    'key_map.c',
    'locate.c',
    'memory.c',
    'output_file.c',
    'process.c',
    'process_stat.c',
    'service.c',
    'string_list.c',
    'suggest.c',
    'text_buffer.c',
    'units.c',
    include_directories: root_include,
  ),
  include_directories: root_include,
  dependencies: math_dep,
)
