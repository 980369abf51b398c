# The compiler must keep every call and every frame that the source has.
subject_options = {
  'c_args': ['-fno-builtin', '-fno-optimize-sibling-calls', '-g'],
  'cpp_args': ['-fno-builtin', '-fsized-deallocation', '-g'],
  'include_directories': root_include,
  'override_options': ['b_sanitize=none'],
}
loader_deps = [threads_dep, dl_dep]

subjects = [
  executable(
    'subject',
    'calls.c',
    'detours.c',
    'forks.c',
    'frames.c',
    'hardships.c',
    'plugins.c',
    'processes.c',
    'sandbox.c',
    'subject.c',
    'uptime.c',
    dependencies: loader_deps,
    kwargs: subject_options,
  ),
  executable('early', 'early.c', dependencies: loader_deps, kwargs: subject_options),
  executable('own_malloc', 'own_malloc.c', kwargs: subject_options),
  executable('own_new', 'own_new.c', export_dynamic: true, dependencies: loader_deps, kwargs: subject_options),
  executable('static', 'own_malloc.c', link_args: '-static', kwargs: subject_options),
  executable('idler', 'idler.c', link_args: '-static', kwargs: subject_options),
  shared_module('copying_allocator', 'copying_allocator.c', kwargs: subject_options),
  executable('operators', 'operators.cpp', dependencies: loader_deps, kwargs: subject_options),
  shared_module('operators_plugin', 'operators.cpp', dependencies: loader_deps, kwargs: subject_options),
  shared_module('allocating_dlsym', 'allocating_dlsym.c', dependencies: loader_deps, kwargs: subject_options),
  shared_module(
    'sibling_loader',
    'sibling_loader.c',
    build_rpath: '$ORIGIN',
    dependencies: loader_deps,
    kwargs: subject_options,
  ),
]

foreach name, frame_bytes : {'first': 256, 'other': 1024}
  definitions = ['-DSITE=@0@_site'.format(name), '-DFRAME_BYTES=@0@'.format(frame_bytes)]
  subjects += shared_module(
    'plugin_' + name,
    'plugin.c',
    kwargs: subject_options + {'c_args': subject_options['c_args'] + definitions},
  )
endforeach

# By its run-time name, so that the development package is not needed.
link_jemalloc = '-l:libjemalloc.so.2'
if cc.has_link_argument(link_jemalloc)
  subjects += executable(
    'operators_jemalloc',
    'operators.cpp',
    dependencies: loader_deps,
    link_args: link_jemalloc,
    kwargs: subject_options,
  )
endif

# Unlike GNU ld, these keep the model of thread-local storage that the compiler chose.
foreach linker : ['gold', 'lld']
  if cc.has_link_argument('-fuse-ld=' + linker)
    subjects += shared_module(
      'tracer_' + linker,
      objects: tracer_library.extract_all_objects(recursive: false),
      link_args: ['-fuse-ld=' + linker, '-Wl,-z,now'],
      dependencies: loader_deps,
      kwargs: subject_options,
    )
  endif
endforeach
