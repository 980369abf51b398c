liballoc_debug_sources = files(
  'debug.c',
  'finding.c',
  'guard.c',
  'inspect.c',
  'label.c',
  'leaks.c',
  'lifetime.c',
  'memcheck.c',
  'memory_view.c',
  'pool.c',
  'quarantine.c',
  'registry.c',
  'settings.c',
  'stacks.c',
)

# Only the header is needed here: the library is loaded at run time, outside the global scope.
liballoc_debug_unwinds = (
  cc.has_header_symbol('libunwind.h', 'unw_backtrace')
  and cc.has_function('_dl_find_object', prefix: '#define _GNU_SOURCE\n#include <dlfcn.h>')
)
liballoc_debug_sources += liballoc_debug_unwinds ? files('confinement.c', 'unwinder.c') : files('unwinder_absent.c')
