/* Preloaded after the tracer: a dlsym that allocates, as glibc's once did and wrappers still do. */
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__)
#define FIRST_VERSION "GLIBC_2.2.5"
#else
#define FIRST_VERSION "GLIBC_2.17"
#endif

void *dlsym(void *handle, const char *name)
{
    static char *kept;
    char *grown = realloc(kept ? kept : calloc(1, 8), 24);
    if (!grown || (kept && strcmp(grown, "kept") != 0))
        abort();
    kept = memcpy(grown, "kept", sizeof "kept");
    void *(*real)(void *, const char *) =
        (void *(*)(void *, const char *))dlvsym(RTLD_NEXT, "dlsym", FIRST_VERSION);
    return real(handle, name);
}
