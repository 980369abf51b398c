/* The loader's functions, and the calls by which libunwind could harm the program. */
#include "tracer/preload/hook.h"

#include "tracer/preload/module.h"
#include "tracer/preload/relay.h"
#include "tracer/preload/stacks/unload.h"
#include "tracer/preload/stacks/unwinder.h"

#include <dlfcn.h>
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

/* A library loaded with RTLD_DEEPBIND finds libc's malloc before the tracer's. */
RELAY_CHOOSER void *choose_dlopen(const char *path, int flags);

void *choose_dlopen(const char *path, int flags)
{
    if (path && flags & RTLD_DEEPBIND && !(flags & RTLD_NOLOAD)) {
        hook_ensure_next();
        session_note_deep_binding(path);
    }
    return NEXT_AT_ONCE(dlopen);
}

/* dlopen searches the run path of the module that it returns to. */
RELAY(dlopen, choose_dlopen);

EXPORT int dlclose(void *handle)
{
    hook_ensure_next();
    if (!settings.stack_every || session_phase() == SESSION_OVER || system_is_off_limits())
        return next.dlclose(handle);
    return unload_library(handle, unwinder_stop_caching);
}

/* libunwind tests addresses by writing them to a pipe. It gets none, and a reader of ours instead.
 */
EXPORT int pipe2(int descriptors[2], int flags)
{
    hook_ensure_next();
    if (!thread.own_work || !unwinder_holds(CALLER))
        return next.pipe2(descriptors, flags);
    errno = EMFILE;
    return -1;
}

/* It tries this call for the same purpose, and seccomp filters often forbid it. */
EXPORT int mincore(void *start, size_t bytes, unsigned char *pages)
{
    if (!thread.own_work || !unwinder_holds(CALLER))
        return ((__typeof__(mincore) *)NEXT_AT_ONCE(mincore))(start, bytes, pages);
    errno = ENOSYS;
    return -1;
}

/* The real one holds a lock while the program's callbacks run, and a fork can leave it locked.
 * libunwind seeks only the module of one address, which is the first member of what it passes. */
EXPORT int dl_iterate_phdr(int (*callback)(struct dl_phdr_info *, size_t, void *), void *data)
{
    hook_ensure_next();
    if (!unwinder_holds(CALLER))
        return next.dl_iterate_phdr(callback, data);
    struct module module = module_at(*(const uintptr_t *)data);
    if (!module.map)
        return 0;
    struct dl_phdr_info info = module_headers(&module);
    return callback(&info, sizeof info, data);
}
