# libunwind is loaded at run time, and only for stacks: this takes its headers alone.
libunwind_headers = dependency('libunwind').partial_dependency(compile_args: true, includes: true)
cc.has_header_symbol('dlfcn.h', '_dl_find_object', args: '-D_GNU_SOURCE', required: true)

frame_walk_sources = files('frame_rule.c', 'frame_walk.c', 'module.c', 'system.c')

tracer_library = shared_library(
  'heapreplay-tracer',
  'confinement_hooks.c',
  'cxx_hooks.c',
  'hook.c',
  'image_file.c',
  'lane.c',
  'malloc_hooks.c',
  'next.c',
  'quota.c',
  'session.c',
  'settings.c',
  'shared_file.c',
  'stacks.c',
  'unload.c',
  'unwinder.c',
  frame_walk_sources,
  include_directories: root_include,
  dependencies: [threads_dep, dl_dep, libunwind_headers],
  gnu_symbol_visibility: 'hidden',
  # Exceptions pass through operator new, and stacks are unwound through the hooks.
  c_args: ['-fno-plt', '-fasynchronous-unwind-tables'],
  # Lazy binding would enter the loader from inside malloc.
  link_args: ['-Wl,-z,now', '-Wl,-z,nodelete'],
  override_options: ['b_sanitize=none'],
  install: true,
)

recorder_dep = declare_dependency(
  link_with: static_library('recorder', 'obstacle.c', 'recorder.c', dependencies: libtrace_dep),
  dependencies: libtrace_dep,
)
