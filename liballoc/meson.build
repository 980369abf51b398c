liballoc_include = include_directories('include')

liballoc_base_sources = files(
  'base/conf.c',
  'base/lock.c',
  'base/machine.c',
  'base/message.c',
  'base/os.c',
  'base/symbols.c',
)
liballoc_api_sources = files('surface/api.c')
liballoc_pool_sources = files('pool/pool.c')
liballoc_file_heap_sources = files('file_heap/file_heap.c', 'file_heap/format.c', 'file_heap/space.c', 'file_heap/storage.c')
liballoc_replacement_sources = files(
  'surface/cxx.c',
  'surface/cxx_runtime.c',
  'surface/deep_binding.c',
  'surface/libc.c',
  'surface/wrapped.c',
)
liballoc_core_sources = files(
  'tuned/advice.c',
  'tuned/arena.c',
  'tuned/cache.c',
  'tuned/footprint.c',
  'tuned/forecast.c',
  'tuned/grow.c',
  'tuned/heap.c',
  'tuned/held.c',
  'tuned/hole.c',
  'tuned/huge.c',
  'tuned/inspect.c',
  'tuned/large.c',
  'tuned/options.c',
  'tuned/page_map.c',
  'tuned/place.c',
  'tuned/purge.c',
  'tuned/resize.c',
  'tuned/size_class.c',
  'tuned/slab.c',
  'tuned/spare.c',
  'tuned/supply.c',
  'tuned/sweep.c',
  'tuned/sweeper.c',
  'tuned/tuned.c',
  'tuned/validate.c',
)
liballoc_tuned_sources = [liballoc_base_sources, liballoc_core_sources, liballoc_api_sources]

# Memory changes its type as blocks split and merge; the compiler must not turn malloc and memset
# into a call of calloc inside calloc, nor a loop under a lock into a call of libc; and a program
# may replace the C++ operators.
liballoc_args = ['-fno-strict-aliasing', '-fno-builtin', '-fasynchronous-unwind-tables'] + cc.get_supported_arguments(
  '-fno-plt',
  '-fsemantic-interposition',
)
liballoc_tuned_args = liballoc_args + ['-DBACKEND_HEADER="liballoc/tuned/backend.h"']

# initfirst: see surface/api.c. nodelete: threads keep a destructor that points into the library.
liballoc_shared = {
  'link_args': ['-Wl,-z,initfirst', '-Wl,-z,nodelete', '-Wl,-z,now'],
  'include_directories': root_include,
  'dependencies': [threads_dep, dl_dep],
  'gnu_symbol_visibility': 'hidden',
  'override_options': ['b_sanitize=none'],
  'soversion': soversion,
  'install': true,
}

liballoc = shared_library(
  'alloc',
  liballoc_tuned_sources,
  liballoc_pool_sources,
  liballoc_file_heap_sources,
  liballoc_replacement_sources,
  c_args: liballoc_tuned_args,
  kwargs: liballoc_shared,
)

subdir('classic')
liballoc_classic = shared_library(
  'alloc-classic',
  liballoc_base_sources,
  'base/byte_map.c',
  liballoc_classic_sources,
  liballoc_api_sources,
  liballoc_pool_sources,
  liballoc_file_heap_sources,
  liballoc_replacement_sources,
  c_args: liballoc_args + ['-DBACKEND_HEADER="liballoc/classic/backend.h"'],
  kwargs: liballoc_shared,
)

subdir('debug')
liballoc_debug = shared_library(
  'alloc-debug',
  liballoc_tuned_sources,
  'base/byte_map.c',
  liballoc_debug_sources,
  liballoc_file_heap_sources,
  liballoc_replacement_sources,
  c_args: liballoc_args + ['-DBACKEND_HEADER="liballoc/debug/backend.h"'],
  kwargs: liballoc_shared,
)

# The la_ API alone.
liballoc_static = static_library(
  'alloc',
  liballoc_tuned_sources,
  liballoc_pool_sources,
  liballoc_file_heap_sources,
  c_args: [liballoc_tuned_args, '-DIS_STATIC_LIBRARY'],
  include_directories: root_include,
  dependencies: threads_dep,
  gnu_symbol_visibility: 'hidden',
  override_options: ['b_sanitize=none'],
  install: true,
)

install_headers('include/liballoc.h')
install_man('manual/liballoc.3', 'manual/la_file_heap.3', 'manual/la_pool.3')

pkgconfig = import('pkgconfig')
pkgconfig.generate(
  name: 'liballoc',
  description: 'A fast, compact malloc replacement, with the la_ API',
  libraries: ['-L${libdir}', '-lalloc'],
  libraries_private: threads_dep,
)
pkgconfig.generate(
  name: 'liballoc-api',
  description: 'The la_ API of liballoc, linked statically, without replacing malloc',
  libraries: ['-L${libdir}', '-l:liballoc.a', '-pthread'],
)
pkgconfig.generate(
  name: 'liballoc-debug',
  description: 'The debug build of liballoc, which reports misuse of the heap and leaks',
  libraries: ['-L${libdir}', '-lalloc-debug'],
)
