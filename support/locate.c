#include "support/locate.h"

#include "support/build_config.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

char *locate_own_file(const char *name, struct error *error)
{
    static const char *const folders[] = {
        "liballoc", "tracer", "replayer", LIBDIR_FROM_BINDIR, LIBEXECDIR_FROM_BINDIR,
    };
    char *home = realpath("/proc/self/exe", NULL);
    if (!home) {
        error_format_errno(error, "cannot find %s: /proc/self/exe", name);
        return NULL;
    }
    *strrchr(home, '/') = '\0';

    char *found = NULL;
    for (size_t i = 0; i < COUNT_OF(folders) && !found; i++) {
        /* The name itself stays, though a library's is a link to its soname. */
        char *candidate = xasprintf("%s/%s", home, folders[i]);
        char *folder = realpath(candidate, NULL);
        char *path = folder ? xasprintf("%s/%s", folder, name) : NULL;
        if (path && access(path, F_OK) == 0)
            found = path;
        else
            free(path);
        free(folder);
        free(candidate);
    }
    if (!found)
        error_format(error, "cannot find %s in %s/%s: the installation is incomplete", name, home,
                     LIBDIR_FROM_BINDIR);
    free(home);
    return found;
}
