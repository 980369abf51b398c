libtrace_sources = files(
  'binary.c',
  'builder.c',
  'bytes.c',
  'call_queue.c',
  'chunk.c',
  'columns.c',
  'key_map.c',
  'ledger.c',
  'metadata.c',
  'profile.c',
  'reader.c',
  'slot_set.c',
  'stack_table.c',
  'string_list.c',
  'symbols.c',
  'synth/lane.c',
  'synth/patterns.c',
  'synth/settings.c',
  'synth/synth.c',
  'trace_file.c',
  'writer.c',
)

libtrace_needs = [
  support_dep,
  dependency('libzstd', version: '>=1.4'),
  dependency('zlib'),
  dependency('libdw'),
  dependency('libelf'),
  cc.find_library('iberty', has_headers: 'libiberty/demangle.h'),
]
libtrace_dep = declare_dependency(
  link_with: static_library('trace', libtrace_sources, dependencies: libtrace_needs),
  dependencies: libtrace_needs,
)
