/* Functions of libc that glibc's own malloc needs no notice of, but ours does. */
#include "liballoc/base/kernel_call.h"
#include "liballoc/base/lock.h"
#include "liballoc/surface/calls.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

static __typeof__(popen) *next_popen;

/* dlsym takes the loader's lock, which a plugin's constructor holds while it may wait for a thread.
 */
__attribute__((constructor(102))) static void find_popen(void)
{
    next_popen = dlsym(RTLD_NEXT, "popen");
}

EXPORTED FILE *popen(const char *command, const char *mode)
{
    /* Another library's constructor may have run before ours. */
    __typeof__(popen) *next =
        next_popen ? next_popen : (__typeof__(popen) *)dlsym(RTLD_NEXT, "popen");
    if (!next)
        return refuse(ENOSYS);
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    locks_hold_off_forks();
    FILE *stream = next(command, mode);
    locks_allow_forks();
    pthread_setcancelstate(cancel_state, NULL);
    return stream;
}

/* What is kept for reuse would be locked too, and count against RLIMIT_MEMLOCK. */
EXPORTED int mlockall(int flags)
{
    backend_before_locking();
    long result = kernel_call(mlockall, (uintptr_t)flags);
    if (result < 0) {
        errno = (int)-result;
        return -1;
    }
    backend_after_locking(flags & MCL_FUTURE && !(flags & MCL_ONFAULT));
    return 0;
}

EXPORTED int munlockall(void)
{
    long result = kernel_call(munlockall, 0);
    if (result < 0) {
        errno = (int)-result;
        return -1;
    }
    backend_after_locking(false);
    return 0;
}

#ifdef backend_create_thread
static thread_creator *next_pthread_create;

__attribute__((constructor(102))) static void watch_threads(void)
{
    next_pthread_create = dlsym(RTLD_NEXT, "pthread_create");
    sweeper_set_up();
}

EXPORTED int pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                            void *(*run)(void *), void *argument)
{
    thread_creator *next = next_pthread_create
                               ? next_pthread_create
                               : (thread_creator *)dlsym(RTLD_NEXT, "pthread_create");
    return next ? backend_create_thread(next, thread, attributes, run, argument) : ENOSYS;
}
#endif
