#include "libtrace/profile/demangle.h"

#include <libiberty/demangle.h>
#include <stdlib.h>
#include <string.h>

char *demangle_symbol(const char *symbol)
{
    char *name = strndup(symbol, strcspn(symbol, "@"));
    if (!name)
        return NULL;
    /* Rust first, as its older names pass for C++. cplus_demangle, which would try both, links in
     * libiberty's xcalloc. */
    char *readable = rust_demangle(name, 0);
    if (!readable)
        readable = cplus_demangle_v3(name, DMGL_PARAMS | DMGL_ANSI);
    if (!readable)
        return name;
    free(name);
    return readable;
}
