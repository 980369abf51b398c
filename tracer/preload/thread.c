#include "tracer/preload/thread.h"

#include <errno.h>
#include <signal.h>
#include <stddef.h>

__thread struct thread_state thread INITIAL_EXEC;

bool guard_encloses(uintptr_t guard, uintptr_t place)
{
    if (!guard)
        return false;
    if (place < guard)
        return true;
    /* A handler's own stack may lie anywhere. */
    int saved_errno = errno;
    stack_t signal_stack;
    bool in_handler = sigaltstack(NULL, &signal_stack) != 0 || signal_stack.ss_flags & SS_ONSTACK;
    errno = saved_errno;
    return in_handler;
}
