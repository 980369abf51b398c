# libunwind is loaded at run time, and only for stacks: this takes its headers alone.
libunwind_headers = dependency('libunwind').partial_dependency(compile_args: true, includes: true)
cc.has_header_symbol('dlfcn.h', '_dl_find_object', args: '-D_GNU_SOURCE', required: true)

frame_walk_sources = files(
  'preload/module.c',
  'preload/stacks/frame_rule.c',
  'preload/stacks/frame_walk.c',
  'preload/system.c',
)

tracer_library = shared_library(
  'heapreplay-tracer',
  'preload/confinement_hooks.c',
  'preload/cxx_hooks.c',
  'preload/extension_hooks.c',
  'preload/folder.c',
  'preload/hook.c',
  'preload/image_file.c',
  'preload/lane.c',
  'preload/launches.c',
  'preload/lineage.c',
  'preload/loader_hooks.c',
  'preload/malloc_hooks.c',
  'preload/next.c',
  'preload/process_hooks.c',
  'preload/quota.c',
  'preload/seccomp_filter.c',
  'preload/residency.c',
  'preload/session.c',
  'preload/settings.c',
  'preload/shared_file.c',
  'preload/thread.c',
  'preload/vitals.c',
  'preload/stacks/stacks.c',
  'preload/stacks/unload.c',
  'preload/stacks/unwinder.c',
  frame_walk_sources,
  include_directories: root_include,
  dependencies: [threads_dep, dl_dep, libunwind_headers],
  gnu_symbol_visibility: 'hidden',
  # Exceptions pass through operator new, and stacks are unwound through the hooks.
  c_args: ['-fno-plt', '-fasynchronous-unwind-tables'],
  # Lazy binding would enter the loader from inside malloc.
  link_args: ['-Wl,-z,now', '-Wl,-z,nodelete'],
  override_options: ['b_sanitize=none'],
  soversion: soversion,
  install: true,
)

recorder_dep = declare_dependency(
  link_with: static_library(
    'recorder',
    'launch/escort.c',
    'launch/lodging.c',
    'launch/obstacle.c',
    'launch/recorder.c',
    'launch/watcher.c',
    dependencies: [libtrace_dep, threads_dep],
  ),
  dependencies: [libtrace_dep, threads_dep],
)
