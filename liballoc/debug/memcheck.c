#include "liballoc/debug/memcheck.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>

struct memcheck memcheck;

/* By the library that replaces malloc, which valgrind's other tools do not load. */
static bool memcheck_is_loaded(void)
{
    for (const struct link_map *module = _r_debug.r_map; module; module = module->l_next) {
        if (strstr(module->l_name, "/vgpreload_memcheck-"))
            return true;
    }
    return false;
}

void memcheck_start(void)
{
    if (!memcheck_is_loaded())
        return;
    memcheck = (struct memcheck){
        .is_running = true,
        .malloc = dlsym(RTLD_NEXT, "malloc"),
        .calloc = dlsym(RTLD_NEXT, "calloc"),
        .memalign = dlsym(RTLD_NEXT, "memalign"),
        .realloc = dlsym(RTLD_NEXT, "realloc"),
        .free = dlsym(RTLD_NEXT, "free"),
        .usable_size = dlsym(RTLD_NEXT, "malloc_usable_size"),
    };
}
